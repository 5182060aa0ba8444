"""Draw the README's picture: each kind of input, and the proved model that each becomes."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import volparam
from volparam.frontends.reading import read_input
from volparam.pipeline.inspection import inspect, inspecting
from volparam.runtime.monitor import Monitor
from volparam.views.cells import KNOT_LINE, faces_of
from volparam.views.scene import Scene, blocked_scene, build_scene
from volparam.views.still import draw_inside, draw_outside

SAMPLES = Path(__file__).parents[1] / "sample_inputs"
INPUTS = {
    "Six NURBS faces": "synthetic/duck.json",
    "A CAD solid": "solids/bracket.step",
    "A solid without blocks": "solids/ported_ball.step",
    "An assembly": "solids/bushed_link.step",
    "A scan": "meshes/knucklebone.obj",
    "Patches that fold": "folded_elbow.xml",
}
GREY, STEPS = ("#b8c4cf",), 64
MATERIALS = ("#8fb4d9", "#e8b04a", "#e8b04a", "#d9695f", "#7fbf8b")


def scene_of(path: Path) -> Scene:
    """What the file holds, before anything is fitted to it."""
    front = read_input([path], volparam.Options())
    if front.noun in ("solid", "assembly"):
        return blocked_scene("", front.triangles(), [], "z")
    if front.noun == "mesh":
        cells = faces_of(front.triangles(), [0], 0)
        cells = replace(cells, edges=np.full(cells.edges.shape, KNOT_LINE))
        return Scene("", [], [], cells.points, {}, {}, None, cells, GREY)
    return build_scene("", inspect(inspecting(front, volparam.Options(), Monitor())), STEPS, "z")


def main() -> None:
    figure = Figure(figsize=(16, 5.4), dpi=100, layout="constrained")
    for (title, name), (above, below) in zip(INPUTS.items(), np.transpose(figure.subplots(2, len(INPUTS)))):
        given, result = scene_of(SAMPLES / name), volparam.parameterize(SAMPLES / name)
        draw_outside(above, replace(given, palette=GREY))
        with tempfile.TemporaryDirectory() as folder:
            result.save(path := Path(folder, "volume.json"))
            solved = replace(scene_of(path), marks={})
            materials = read_input([path], volparam.Options()).source.topology.materials
        if len(result.report["bodies"]) > 1:
            draw_outside(below, replace(solved, palette=tuple(MATERIALS[k - 1] for k in materials)))
        elif given.cells:
            draw_outside(below, solved)
        else:  # from outside, the result would look just like its six faces
            draw_inside(below, solved, "kappa")
        count = len(result.volumes)
        above.set_title(title, fontweight="bold")
        bodies = f" in {len(listed)} bodies" if (listed := result.report["bodies"])[1:] else ""
        below.set_title(f"↓\n{count} {'patch' if count == 1 else 'patches'}{bodies}, {result.verdict}")
        for axes in (above, below):
            axes.set_adjustable("datalim")
    figure.savefig(Path(__file__).with_name("inputs.png"))


if __name__ == "__main__":
    main()
