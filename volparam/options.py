"""Every setting of a solve, with its default and its valid range."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

from volparam import limits
from volparam.errors import InputError
from volparam.units import Length, checked_length

REFERENCES = ("cube", "box", "auto")
OBJECTIVES = ("mips", "accuracy")
LAYOUTS = ("auto", "single", "padded", "blocks", "unstructured")
OVERLAPS = ("smaller", "earlier")
LAYOUT_SUFFIXES = (".vtk", ".vtu", ".msh", ".inp", ".mesh")

# The settings that a fit depends on, by the noun of its front end.
FIT_SETTINGS = {
    "mesh": ("fit_tolerance", "degree", "max_control_points", "layout"),
    "solid": ("tolerance", "max_control_points", "layout", "solid", "simplify"),
    "assembly": (
        "tolerance",
        "fit_tolerance",
        "degree",
        "max_control_points",
        "layout",
        "solid",
        "overlap",
        "simplify",
    ),
}
# The settings that each stage's result depends on, beyond those of the stages before it.
STAGE_SETTINGS = FIT_SETTINGS | {
    "harmonic": ("tolerance", "repair_boundary", "refine", "degree", "layout", "fixed_interfaces"),
    "bijective": (
        "delta",
        "fairness",
        "max_level",
        "warm_start",
        "auto_refine",
        "max_control_points",
        "fixed_interfaces",
    ),
    "mips": ("delta", "warm_start", "reference", "volume_weight", "objective", "fixed_interfaces"),
}

_RANGES = {
    "tolerance": (Real, 0, 0.1),
    "fit_tolerance": (Real, 1e-5, 0.5),
    "repair_boundary": (Real, 0, 1),
    "refine": (Integral, 0, 9),
    "degree": (Integral, 1, limits.DEGREE),
    "delta": (Real, 1e-9, 1),
    "fairness": (Real, 0, 1e6),
    "max_level": (Integral, 0, 12),
    "max_control_points": (Integral, 8, limits.MODEL_POINTS),
    "volume_weight": (Real, 0, 1e6),
    "time_limit": (Real, 0, math.inf),
    "threads": (Integral, 1, 1024),
}


def _chosen_body(given: object) -> int | str:
    """Digits are a number, and any other text is a name."""
    if isinstance(given, str) and given.strip() and not re.fullmatch(r"\s*[-+]?[0-9]{1,20}\s*", given):
        return given
    number = int(given) if isinstance(given, Integral) or isinstance(given, str) and given.strip() else 0
    if not 1 <= number <= limits.IDS:
        raise InputError(f"--solid is {given!r}; give a name, or a whole number from 1 to {limits.IDS}")
    return number


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command line's options under the same names, except that `fairness` is --lambda and
    `auto_refine=False` is --no-refine. `solid` is a body's number or name, or several of those.
    `simplify` is a length, or a share of the diagonal such as "1%".

    >>> Options(degree=3, layout="blocks").degree
    3
    >>> Options(refine=12)
    Traceback (most recent call last):
    volparam.errors.InputError: --refine is 12; give a whole number from 0 to 9
    """

    tolerance: float = 1e-4
    repair_boundary: float | None = None
    refine: int = 0
    degree: int | None = None
    delta: float = 1e-3
    fairness: float = 1.0
    max_level: int = 4
    warm_start: bool = True
    auto_refine: bool = True
    max_control_points: int = 200_000
    reference: str = "auto"
    volume_weight: float = 0.0
    objective: str = "mips"
    layout: str = "auto"
    fixed_interfaces: bool = False
    fit_tolerance: float = 0.01
    solid: int | str | Sequence[int | str] | None = None
    overlap: str | None = None
    simplify: Length | None = None
    strict: bool = False
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        for name, (kind, least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is None and getattr(Options, name) is None:
                continue
            if not isinstance(value, kind) or not least <= float(value) <= most:
                flag = "--lambda" if name == "fairness" else "--" + name.replace("_", "-")
                wanted = "a whole number" if kind is Integral else "a number"
                raise InputError(f"{flag} is {value!r}; give {wanted} from {least:g} to {most:.10g}")
            object.__setattr__(
                self, name, int(value) if isinstance(value, Integral) and kind is Integral else float(value)
            )
        for name, choices in (("reference", REFERENCES), ("objective", OBJECTIVES)):
            if getattr(self, name) not in choices:
                raise InputError(f"--{name} is {getattr(self, name)!r}; choose one of {', '.join(choices)}")
        if self.overlap not in (None, *OVERLAPS):
            raise InputError(f"--overlap is {self.overlap!r}; choose one of {', '.join(OVERLAPS)}")
        if self.simplify is not None:
            object.__setattr__(self, "simplify", checked_length(self.simplify, "--simplify"))
        bodies = tuple(dict.fromkeys(map(_chosen_body, self.solids)))
        object.__setattr__(self, "solid", bodies if len(bodies) > 1 else next(iter(bodies), None))

        if isinstance(self.layout, os.PathLike):
            object.__setattr__(self, "layout", os.fspath(self.layout))
        if self.layout not in LAYOUTS and not str(self.layout).lower().endswith(LAYOUT_SUFFIXES):
            raise InputError(
                f"--layout is {self.layout!r}; choose one of {', '.join(LAYOUTS)}, "
                f"or give a file of hexahedra ({', '.join(LAYOUT_SUFFIXES)})"
            )

    @property
    def solids(self) -> tuple[int | str, ...]:
        """The bodies to take. With none, it is all of them."""
        if self.solid is None:
            return ()
        return tuple(self.solid) if isinstance(self.solid, list | tuple) else (self.solid,)  # type: ignore[return-value]

    @property
    def chooses_among_bodies(self) -> bool:
        """Any input has a first body."""
        return self.solids not in ((), (1,))

    def settings(self, stage: str) -> dict[str, object]:
        """The settings that this stage depends on."""
        chosen = {name: getattr(self, name) for name in STAGE_SETTINGS[stage]}
        if "layout" in chosen and layout_files(self):
            chosen["layout"] = "file"  # its contents count, and not its name
        if "solid" in chosen and len(self.solids) > 1:
            chosen["solid"] = list(self.solids)  # as a checkpoint has it
        return chosen


def layout_files(options: Options) -> list[Path]:
    """The file that the layout names, if any. It is an input like the others."""
    return [] if options.layout in LAYOUTS else [Path(options.layout)]
