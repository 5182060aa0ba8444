"""A report as rows of text, for the terminal and the HTML page alike."""

import math
from typing import Any

from volparam.elements.mesh import Figures
from volparam.pipeline.report import NOT_MEASURED
from volparam.runtime.wording import counted, face_list, in_a_row, net_size, patch_list
from volparam.shapes.assembly import TOUCHES

Row = tuple[str, str, str]

_MOST_ROWS, _MOST_GROUPS = 12, 300
# A coordinate under this share of a group's width is shown as 0.
_NOISE = 1e-6
_VERDICTS = {
    "proved": "det J > 0 everywhere",
    "singular": "det J = 0 only where the boundary forces it",
    "folded": "det J < 0 at a point",
    "undecided": "det J is too close to zero to tell, or the time ran out",
    "admissible": "nothing in the boundary rules out a valid map",
    "impossible": "the boundary rules out a valid map",
    "nonconforming": "patches touch without sharing a side",
    "misfit": "no valid model was found within the tolerance of the mesh or solid",
    "no layout": "no blocks were found for the solid",
    "overlapping": "bodies claim the same space",
}
_FIGURES = {
    "MIPS energy": ("mips",),
    "κ max": ("kappa_max",),
    "κ floor": ("kappa_floor",),
    "κ max at centres": ("kappa_centre_max",),
    "κ mean": ("kappa_mean",),
    "orthogonality": ("orth_min", "orth_max"),
    "orthogonality mean": ("orth_mean",),
    "volume distortion": ("dvol_min", "dvol_max"),
    "least inner det J": ("dvol_inner_min",),
    "cell volumes": ("dvol_cell_min", "dvol_cell_max"),
    "scaled Jacobian min": ("scaled_jacobian_min",),
}


def figure(value: float | None) -> str:
    """Reports hold null for an infinite figure."""
    return "∞" if value is None else f"{value:.4g}"


def net_of(report: dict[str, Any]) -> str:
    """The size of one patch's net, or how many patches there are."""
    if report.get("patch_count", 1) > 1:
        return f"{report['patch_count']} patches"
    return net_size(report.get("size") or report["boundary"]["size"])


def _net_rows(report: dict[str, Any]) -> list[Row]:
    rational = ", rational" if report["boundary"]["rational"] else ""
    if report["patch_count"] == 1:
        degrees = report.get("degrees") or report["boundary"]["degrees"]
        return [("net", net_of(report), f"degrees {', '.join(map(str, degrees))}{rational}")]
    points = f", {report['control_points']} control points" if "control_points" in report else ""
    rows = [
        ("patches", str(report["patch_count"]), f"{report['interface_count']} interfaces{points}{rational}")
    ]
    for verdict in dict.fromkeys(patch["verdict"] for patch in report.get("patches", [])):
        patches = [number for number, patch in enumerate(report["patches"]) if patch["verdict"] == verdict]
        rows.append((f"  {verdict}", str(len(patches)), patch_list(patches)))
    if report["turned_patches"]:
        turned = report["turned_patches"]
        rows.append(("  left-handed", str(len(turned)), f"{patch_list(turned)}; turned"))
    for contact in report["contacts"][:_MOST_ROWS]:
        sides = " and ".join(f"patch {end['patch']}, side {end['side']}" for end in contact["sides"])
        rows.append((contact["kind"], figure(contact["width"]), sides))
    return [*rows, ("widest closed gap", figure(report["widest_closed_gap"]), "of the diagonal")]


def _boundary_rows(boundary: dict[str, Any]) -> list[Row]:
    if not boundary["gaps"]:
        return []
    rows = [(f"face {face['side']}", face["label"], face["treatment"]) for face in boundary["faces"]]
    widest = max(boundary["gaps"], key=lambda gap: gap["width"])
    between = f", between {' and '.join(widest['sides'])}" * (widest["width"] > 0)
    rows.append(("widest gap", figure(widest["width"]), f"of the diagonal{between}"))
    return [*rows, ("κ floor", figure(boundary["kappa_floor"]), "the least max κ that any interior can have")]


def _solve_rows(report: dict[str, Any]) -> list[Row]:
    rows = [("reference", report["reference"], "what MIPS measures distortion against")]
    if report["added_control_points"]:
        knots = ", ".join(f"{len(added)} in {axis}" for axis, added in (report["added_knots"] or {}).items())
        rows.append(
            ("control points added", str(report["added_control_points"]), knots and f"new knots: {knots}")
        )
    for problem in dict.fromkeys(nlp["problem"] for nlp in report["nlps"]):
        nlps = [nlp for nlp in report["nlps"] if nlp["problem"] == problem]
        size = (
            f"up to {max(n['variables'] for n in nlps)} variables and "
            f"{max(n['constraints'] for n in nlps)} constraints"
        )
        effort = f"{sum(n['iterations'] for n in nlps)} iterations, {sum(n['seconds'] for n in nlps):.2f} s"
        if gain := report["dvol_inner_min"].get(problem):
            effort += f"; least inner det J {gain['before']:.3g} to {gain['after']:.3g}"
        rows.append((f"{problem} NLPs", str(len(nlps)), f"{size}; {effort}"))
    stages = ", ".join(f"{name} {seconds:.2f}" for name, seconds in report["seconds"].items())
    return [*rows, ("seconds", f"{sum(report['seconds'].values()):.2f}", stages)]


def _layout_remark(fit: dict[str, Any]) -> str:
    if not fit.get("fallback"):
        return "how the patches came about"
    faces = fit["blocking_faces"]
    return "the fallback, as no blocks were found" + (f"; in the way: {face_list(faces)}" if faces else "")


def _fit_rows(report: dict[str, Any]) -> list[Row]:
    rows = []
    if mesh := report.get("mesh"):
        holes = counted(mesh["closed_holes"], "hole")
        hollows = f", {counted(mesh['cavities'], 'hollow')}" if mesh.get("cavities") else ""
        rows.append(("triangles", str(mesh["triangles"]), f"genus {mesh['genus']}{hollows}, {holes} closed"))
        rows.append(("mesh volume", f"{mesh['volume']:.7g}", "in the input's units"))
    if solid := report.get("solid"):
        faces = counted(len(solid["faces"]), "face")
        which = f"{solid['number']} of {solid['solids_in_file']}"
        rows.append(("solid", which, f"{faces}, volume {solid['volume']:.7g}"))
    if fit := report.get("fit"):
        rows += [("layout", fit["layout"], _layout_remark(fit))] if "layout" in fit else []
        point = ", ".join(map(figure, fit["farthest_point"]))
        where = f"at ({point}) on the {fit['farthest_on']}"
        rows.append(("largest distance", figure(fit["distance_max"]), f"of the diagonal, {where}"))
        rows.append(("rms distance", figure(fit["distance_rms"]), "of the diagonal"))
    return rows


def group_rows(groups: list[dict[str, Any]], most: int = _MOST_GROUPS) -> list[Row]:
    """Each with its area, as the report has them. Named ones go first if there are more than `most`."""
    shown = sorted(sorted(groups, key=lambda group: not group["name"])[:most], key=lambda group: group["id"])
    rows = []
    for group in shown:
        remark = f"{group['name']}: " if group["name"] else ""
        noise = _NOISE * math.sqrt(group["area"])
        remark += f"area, around ({', '.join(figure(x if abs(x) > noise else 0) for x in group['centre'])})"
        if group["side_ids"] != [group["id"]]:
            remark += f"; of the ids {in_a_row(group['side_ids'])}"
        rows.append((f"group {group['id']}", f"{group['area']:.6g}", remark))
    more = len(groups) - len(shown)
    return rows + [("more groups", str(more), "the report lists them all")] * bool(more)


def _group_rows(report: dict[str, Any]) -> list[Row]:
    """`check` lists them all, and a solve those with names."""
    groups = [group for group in report.get("boundary_groups", []) if "area" in group]
    if "kind" in report:
        return group_rows(groups)
    return group_rows([group for group in groups if group["name"]], _MOST_ROWS)


def _contact_in_words(contact: dict[str, Any]) -> str:
    other = f"body {contact['body']}"
    if contact["kind"] == "area":
        return f"bonded to {other} over {contact['area']:.6g}"
    if contact["kind"] == "overlap":
        return f"overlaps {other} by {contact['volume']:.6g}"
    if contact["kind"] == "gap":
        return f"misses {other} by {contact['width']:.3g}"
    return f"touches {other} {TOUCHES[contact['kind']]}"


def body_rows(bodies: list[dict[str, Any]], most: int = _MOST_GROUPS) -> list[Row]:
    rows = []
    for body in bodies[:most]:
        contacts = in_a_row([_contact_in_words(contact) for contact in body["contacts"]], "; ")
        remark = f"{body['name']}: " * bool(body["name"]) + "volume" + f"; {contacts}" * bool(contacts)
        rows.append((f"body {body['id']}", f"{body['volume']:.7g}", remark))
    more = len(bodies) - len(rows)
    return rows + [("more bodies", str(more), "the report lists them all")] * bool(more)


def _body_rows(report: dict[str, Any]) -> list[Row]:
    bodies = report.get("bodies", [])
    return body_rows(bodies, _MOST_GROUPS if "kind" in report else _MOST_ROWS) if bodies[1:] else []


def summary_rows(report: dict[str, Any]) -> list[Row]:
    """Name, value and remark."""
    if report.get("kind") == "mesh":
        return [
            ("verdict", report["verdict"], "one closed surface"),
            *_fit_rows(report),
            *_group_rows(report),
        ]
    if report.get("kind") == "assembly":
        remark = _VERDICTS["overlapping"] if "error" in report else "closed bodies; no layout was looked for"
        return [("verdict", report["verdict"], remark), *_body_rows(report), *_group_rows(report)]
    if "fit" not in report and (faces := report.get("blocking_faces")):
        return [("verdict", report["verdict"], f"in the way: {face_list(faces)}"), *_fit_rows(report)]
    if "boundary" not in report:
        return [("verdict", report["verdict"], _VERDICTS[report["verdict"]]), *_fit_rows(report)]
    boundary = report["boundary"]
    unit = f"{report['units']}³" if report["units"] else "in the input's units"
    rows = [
        ("verdict", report["verdict"], _VERDICTS[report["verdict"]]),
        *_net_rows(report),
        ("volume", f"{report['volume']:.7g}", unit),
        ("boundary deviation", figure(boundary["deviation"]), "of the diagonal"),
        *_fit_rows(report),
        *_body_rows(report),
        *_group_rows(report),
    ]
    if report.get("lower_bound"):
        rows.insert(1, ("proved lower bound", figure(report["lower_bound"]), "of det J / volume"))
    if report.get("fold"):
        parameter = ", ".join(map(figure, report["fold"]["parameter"]))
        patch = f" of patch {report['fold']['patch']}" if report["patch_count"] > 1 else ""
        where = f"det J / volume at parameter ({parameter}){patch}"
        rows.insert(1, ("deepest fold found", figure(report["fold"]["det"]), where))
    for kind, sign in (("negative_places", "<"), ("singular_places", "=")):
        rows += [
            (f"det J {sign} 0 forced", figure(place["det"]) if sign == "<" else "0", place["where"])
            for place in boundary[kind][:_MOST_ROWS]
        ]
    rows += [("seam", " and ".join(sides), "these faces coincide") for sides in boundary["seams"]]
    if "quality" not in report:
        return rows + _boundary_rows(boundary)
    if report["sampled"]["mips"] == NOT_MEASURED:
        rows.append(("quality", "", NOT_MEASURED))
    for name, keys in _FIGURES.items() if report["sampled"]["mips"] != NOT_MEASURED else ():
        rows.append(
            (name, " to ".join(figure(report["quality"][key]) for key in keys), report["sampled"][keys[0]])
        )
    return rows + (_solve_rows(report) if "seconds" in report else [])


def element_rows(figures: Figures) -> list[Row]:
    """What an export of finite elements says of itself."""
    proof = f"{figures.unproved_elements} not proved" if figures.unproved_elements else "all proved"
    return [
        ("tetrahedra" if figures.cells == "tet" else "hexahedra", str(figures.elements), proof),
        ("unknowns", str(figures.unknowns), f"three for each of {figures.nodes} nodes"),
        ("median aspect ratio", figure(figures.aspect_ratio_median), "longest edge over shortest"),
        ("largest aspect ratio", figure(figures.aspect_ratio_max), ""),
        ("lowest scaled Jacobian", figure(figures.scaled_jacobian_min), ""),
        ("distance", figure(figures.distance), "from the spline, over the diagonal"),
    ]
