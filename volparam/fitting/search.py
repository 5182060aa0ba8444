"""Trying the ways of laying out a solid, the leanest first, until one gives a good model."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from volparam.analysis.spline_map import SplineMap
from volparam.boundary.settle import settled
from volparam.cad.process import CadError
from volparam.errors import InputError, OutOfTimeError
from volparam.fitting.face_ids import split_along, straddled_edges, with_true_ids
from volparam.fitting.snap import snapped
from volparam.fitting.trial import Trial
from volparam.layouts.ball import ball
from volparam.layouts.cut_up import cut_up
from volparam.layouts.draped import draped
from volparam.layouts.layered import layered
from volparam.layouts.opening import opened
from volparam.layouts.padded import padded_model
from volparam.layouts.revolved import revolved
from volparam.layouts.six_sided import six_sided
from volparam.layouts.swept import swept
from volparam.layouts.wires import Obstacle, Wires, model_of
from volparam.limits import PATCHES
from volparam.options import Options
from volparam.patches.model import Model
from volparam.runtime.monitor import Monitor
from volparam.runtime.wording import counted
from volparam.solids.brep import Solid
from volparam.solids.skeleton import Skeleton, Skeletons

Finder = Callable[[Skeleton, float], Iterator[Wires]]

# Blocks that ignore how a surface was split are tried too, if they number under this share of the others.
_MUCH_LEANER = 0.4
# Cutting stops with this share of the time left, so that the faces in the way can still be named.
_CUTTING_SHARE = 0.8

_FINDERS: tuple[Finder, ...] = (ball, layered, swept, revolved, partial(swept, stepped=True))
_SINGLE_FINDERS: tuple[Finder, ...] = (partial(ball, single=True), partial(swept, single=True))


class Search:
    """The `trials` made so far for a solid, and the `obstacles` met: faces, as indices."""

    def __init__(self, solid: Solid, options: Options, monitor: Monitor) -> None:
        self.solid, self._options, self._monitor = solid, options, monitor
        self._skeletons, self._tolerance = Skeletons.of(solid), options.tolerance * solid.diagonal
        self.trials: list[Trial] = []
        self.obstacles: list[list[int]] = []
        self.failure: CadError | None = None

    @property
    def best(self) -> Trial | None:
        good = [trial for trial in self.trials if trial.good]
        if good:
            return min(good, key=lambda trial: trial.count)
        return max(self.trials, key=lambda trial: trial.merit, default=None)

    def _has(self, quality: str) -> bool:
        return any(getattr(trial, quality) for trial in self.trials)

    def offer(self, kind: str, model: Model, skeleton: Skeleton | None = None) -> Trial:
        mapping = SplineMap(model)
        if model.lone:
            mapping = settled(mapping) or mapping
        trial = Trial(kind, mapping, skeleton or self._skeletons.seams, self._options.tolerance)
        self._monitor.tell(
            "detail",
            f"{kind} layout of {counted(trial.count, 'block')}: forced scaled Jacobian {trial.angle:.2g}, "
            f"{trial.folded:.1%} folded",
        )
        self.trials.append(trial := self._with_ids_checked(trial))
        return trial

    def _with_ids_checked(self, trial: Trial) -> Trial:
        """The trial with true ids, and if possible split wherever its sides straddle two faces.

        Blocks that the user gave, and a single patch, stay as they are.
        """
        skeletons, tolerance = self._skeletons, self._options.tolerance
        wanted = skeletons.smooth.hidden & ~skeletons.seams.hidden
        if not wanted.any() or not trial.close:
            return trial
        model = with_true_ids(trial.mapping.model, trial.skeleton)
        wanted &= ~(trial.skeleton.hidden & skeletons.halving)
        straddled = straddled_edges(model, self.solid, wanted, tolerance)
        skeleton = Skeleton(self.solid, trial.skeleton.hidden | straddled)
        if straddled.any() and trial.kind != "given" and self._options.layout != "single":
            finer = with_true_ids(split_along(model, self.solid, straddled, tolerance), skeleton)
            if not straddled_edges(finer, self.solid, wanted, tolerance).any():
                return replace(trial, mapping=SplineMap(finer), skeleton=skeleton)
        model = with_true_ids(model, skeleton) if straddled.any() else model
        if model is trial.mapping.model and not straddled.any():
            return trial
        return replace(trial, mapping=SplineMap(model), skeleton=skeleton, faithful=not straddled.any())

    def _try(self, finders: Sequence[Finder], skeleton: Skeleton, fewer_than: float = PATCHES) -> None:
        for finder in finders:
            try:
                for wires in finder(skeleton, self._tolerance):
                    if len(wires.corners) >= fewer_than:
                        continue
                    model = snapped(
                        model_of(wires, self.solid),
                        skeleton,
                        self._tolerance,
                        self._options.max_control_points,
                    )
                    if self.offer(wires.kind, opened(model), skeleton).good:
                        return
            except Obstacle as obstacle:
                self.obstacles.append(obstacle.faces)
            except CadError as error:
                self.failure = error
            except (ArithmeticError, LookupError, ValueError) as error:
                # A finder is a guess, and on a solid that is not of its kind the guess may break down.
                self._monitor.tell("detail", f"a way of laying out broke down: {error!r}")

    def _distinct(self, *names: str) -> list[Skeleton]:
        skeletons = [getattr(self._skeletons, name) for name in names]
        return list({own.hidden.tobytes(): own for own in skeletons}.values())

    def _exact(self) -> None:
        with suppress(Obstacle):
            if not self.trials:
                self.offer("six-sided", six_sided(self.solid, self._tolerance))

    def _pad(self, trials: list[Trial]) -> None:
        """Padding frees the edges, which is all that is wrong with some layouts."""
        if self._has("sufficient"):
            return
        sound = [
            own for own in trials if not own.mapping.survey.folded_faces and own.close and not own.usable
        ]
        if trial := min(sound, key=lambda own: (not own.faithful, own.angle < 0, own.folded), default=None):
            with suppress(InputError):
                self.offer(
                    f"{trial.kind}, padded",
                    padded_model(trial.mapping.model, self.solid.diagonal),
                    trial.skeleton,
                )

    def _blocks(self) -> None:
        first, *others = self._distinct("seams", "split")
        self._exact()
        if not self._has("good"):
            self._try(_FINDERS, first)
        for skeleton in others:
            least = min((trial.count for trial in self.trials if trial.sufficient), default=np.inf)
            if _MUCH_LEANER * least > 1:
                self._try(_FINDERS, skeleton, min(_MUCH_LEANER * least, PATCHES))
        self._pad(self.trials)
        for skeleton in [first, *others]:
            if not self._has("sufficient"):
                earlier = len(self.trials)
                self._try([partial(cut_up, seconds=_CUTTING_SHARE * self._monitor.seconds_left())], skeleton)
                self._pad(self.trials[earlier:])
        if not self._has("sufficient") and len(self._distinct("split", "smooth")) > 1:
            self._try(_FINDERS, self._skeletons.smooth)

    def _first_of(self, finders: Sequence[Finder], fewer_than: int = PATCHES) -> None:
        """With ever more of the smooth edges ignored, until a layout is the solid and does not fold."""
        for skeleton in self._distinct("seams", "split", "smooth"):
            if not any(trial.angle >= 0 and trial.close for trial in self.trials):
                self._try(finders, skeleton, fewer_than)

    def run(self, blocks: Model | None = None) -> Trial | None:
        """The best layout, of the user's `blocks` if there are any."""
        try:
            if blocks:
                self._first_of([partial(draped, blocks=blocks)])
            elif self._options.layout == "single":
                self._exact()
                self._first_of(_SINGLE_FINDERS, fewer_than=2)
            else:
                self._blocks()
        except OutOfTimeError:
            if not any(self.obstacles):
                raise
            return None
        if (best := self.best) and self._options.layout == "padded" and not best.kind.endswith("padded"):
            model = padded_model(best.mapping.model, self.solid.diagonal)
            return replace(best, kind=f"{best.kind}, padded", mapping=SplineMap(model))
        return best
