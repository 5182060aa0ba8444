"""The layout methods for a solid, in the order in which they are tried: the leanest first."""

from functools import partial

from volparam.frontends.solid.layouts.ball import ball
from volparam.frontends.solid.layouts.contoured.method import contoured
from volparam.frontends.solid.layouts.cut_up.method import CutUp
from volparam.frontends.solid.layouts.layered import layered
from volparam.frontends.solid.layouts.revolved import revolved
from volparam.frontends.solid.layouts.swept.method import swept
from volparam.frontends.solid.layouts.wireframe import Method

BLOCK_METHODS: tuple[Method, ...] = (ball, layered, swept, revolved, partial(swept, stepped=True))
# These give more blocks than the others, so they run only if none of those can be used.
LAVISH_METHODS: tuple[Method, ...] = (contoured,)
# For --layout single. Their one block may be singular.
SINGLE_PATCH_METHODS: tuple[Method, ...] = (partial(ball, single=True), partial(swept, single=True))


def last_resorts() -> tuple[Method, ...]:
    """These take far longer, so they run only if nothing else will do. They count their work on one solid."""
    return (CutUp(),)
