"""The table of layout methods, in the order in which they are tried: the leanest first."""

from typing import Any

from volparam.layouts import meshes, solid_blocks
from volparam.layouts.assessment import Grade
from volparam.layouts.blocks.given import read_blocks
from volparam.layouts.labelled.method import larger_polycube, lean_polycube
from volparam.layouts.meshes import MeshProblem
from volparam.layouts.problem import Method, Problem, Proposals
from volparam.layouts.solids import SolidProblem
from volparam.layouts.tetrahedra.fallback import fallback


def given_blocks(problem: Problem[Any]) -> Proposals:
    blocks = read_blocks(problem.shape, problem.options)
    assert blocks
    return problem.fits_of("given", blocks)


_ANY_BLOCKS, _ONE_BOX = ("auto", "blocks", "padded"), ("auto", "single", "padded")
_TETRAHEDRA = ("auto", "unstructured")

METHODS = (
    Method("fitting the given blocks", given_blocks, Problem, ("file",)),
    Method("trying the faces as one patch", solid_blocks.own_faces, SolidProblem, (*_ANY_BLOCKS, "single")),
    Method("looking for one block", solid_blocks.one_block, SolidProblem, ("single",), Grade.TANGLED),
    Method("looking for a sweep", solid_blocks.sweeps, SolidProblem, _ANY_BLOCKS, Grade.GOOD),
    Method("looking for a leaner sweep", solid_blocks.leaner_sweeps, SolidProblem, _ANY_BLOCKS),
    Method("padding the blocks", solid_blocks.padding, SolidProblem, _ANY_BLOCKS, Grade.FAIR),
    Method("making a polycube", lean_polycube, SolidProblem, _ANY_BLOCKS),
    Method("cutting the solid up", solid_blocks.cuts, SolidProblem, _ANY_BLOCKS, Grade.FAIR, is_slow=True),
    Method("sweeping across smooth edges", solid_blocks.smooth_sweeps, SolidProblem, _ANY_BLOCKS),
    Method("layering along the floors", solid_blocks.contours, SolidProblem, _ANY_BLOCKS),
    Method("making any polycube that was put off", larger_polycube, SolidProblem, _ANY_BLOCKS),
    Method("splitting tetrahedra", fallback, SolidProblem, _TETRAHEDRA, Grade.FAIR, is_fallback=True),
    Method("fitting one box", meshes.one_box, MeshProblem, _ONE_BOX),
    Method("fitting a polycube", meshes.polycube, MeshProblem, ("auto", "blocks"), Grade.STEPPED),
    Method("splitting tetrahedra", meshes.tetrahedra, MeshProblem, _TETRAHEDRA, Grade.TANGLED),
)
