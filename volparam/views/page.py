"""One offline HTML file: the quality table and a 3-D view that can be turned and sliced."""

import base64
import html
import json
from importlib import resources
from string import Template
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from volparam.pipeline.summary import Row
from volparam.spline.arrays import Array, groups_of
from volparam.views.cells import ELEMENT_EDGE
from volparam.views.groups import GroupScene
from volparam.views.scene import FACE_COLOURS, FIELD_TITLES, Scene, longest_axis


def _packed(values: Array) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _filled(name: str, title: str, rows: list[Row], data: dict[str, Any]) -> str:
    """The head of every page, and the body in the file of this `name`."""
    table = "".join(
        "<tr><th>{}</th><td>{}</td><td>{}</td></tr>\n".format(*map(html.escape, row)) for row in rows
    )
    folder = resources.files("volparam.views")
    template = Template(
        "".join(folder.joinpath(part).read_text(encoding="utf-8") for part in ("head.html", name))
    )
    scene_json = json.dumps(data).replace("<", "\\u003c")
    return template.substitute(title=html.escape(title), plotly=get_plotlyjs(), rows=table, scene=scene_json)


def render(scene: Scene, field: str, rows: list[Row]) -> str:
    # Single precision needs the model near the origin and of modest size.
    flat = scene.points.reshape(-1, 3)
    centre, size = flat.mean(axis=0), np.ptp(flat, axis=0).max()
    points = (flat - centre) / size
    ranges = {name: scene.colour_range(name) for name in scene.fields}
    data = {
        "params": [params.tolist() for params in scene.params],
        "knots": [knots.tolist() for knots in scene.knots],
        "points": [_packed(column) for column in points.T],
        "bounds": np.c_[points.min(axis=0) - 0.02, points.max(axis=0) + 0.02].tolist(),
        "fields": {
            name: {
                "values": _packed(np.clip(values, *ranges[name])),
                "range": ranges[name],
                "title": FIELD_TITLES[name],
            }
            for name, values in scene.fields.items()
        },
        "marks": {name: ((marked - centre) / size).T.tolist() for name, marked in scene.marks.items()},
        "colours": scene.palette if scene.cells else FACE_COLOURS,
        "axis": int(np.ptp(flat, axis=0).argmin()) if scene.cells else longest_axis(scene.points),
        "field": field,
    }
    if cells := scene.cells:
        arrays = {"quads": cells.quads, "between": cells.between, "patch": cells.patch}
        arrays["outlined"] = cells.edges >= ELEMENT_EDGE
        data["cells"] = {name: _packed(values) for name, values in arrays.items()}
    if bars := scene.histogram:
        data["histogram"] = {"x": bars.centres.tolist(), "y": bars.shares.tolist()}
        data["histogram_titles"] = bars.across, bars.up
    return _filled("page.html", scene.title, rows, data)


def render_groups(scene: GroupScene, rows: list[Row]) -> str:
    """Plotly reads tags in what it shows, so the names are escaped for it too."""
    cells = scene.cells
    points = (cells.points - cells.points.mean(axis=0)) / np.ptp(cells.points, axis=0).max()
    groups = [
        {
            "corners": [_packed(column) for column in points[cells.quads[rows_of_id, :3].ravel()].T],
            "colour": colour,
            "tag": html.escape(tag, quote=False),
            "description": html.escape(description, quote=False),
        }
        for rows_of_id, colour, tag, description in zip(
            groups_of(cells.patch), scene.colours, scene.tags, scene.descriptions
        )
    ]
    quads, edges = np.nonzero(cells.edges)
    ends = points[cells.quads[quads[:, None], np.c_[edges, edges + 1] % 4]].reshape(-1, 3)
    return _filled(
        "groups.html", scene.title, rows, {"groups": groups, "borders": list(map(_packed, ends.T))}
    )
