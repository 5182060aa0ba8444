"""What a command asks for."""

from dataclasses import dataclass
from typing import Literal

from volparam.options import Options, layout_files
from volparam.runtime.monitor import Monitor

# What becomes of an inside that the input came with. To improve one, it is made right-handed first.
Inside = Literal["replace", "keep", "improve"]


@dataclass(frozen=True)
class Request:
    """The `options` and the `monitor` of one job. --layout is interpreted here, and nowhere else."""

    options: Options
    monitor: Monitor
    inside: Inside = "replace"

    @property
    def layout(self) -> str:
        """The name of the layout, or "file" for the user's own blocks."""
        return "file" if layout_files(self.options) else self.options.layout

    @property
    def padded(self) -> bool:
        return self.layout == "padded"

    @property
    def cuts_up(self) -> bool:
        """Whether the input is to be laid out as a solid, whatever patches it has."""
        return self.layout in ("blocks", "unstructured")

    @property
    def keeps_patches(self) -> bool:
        return not (self.padded or self.cuts_up)

    @property
    def keeps_inside(self) -> bool:
        return self.inside != "replace" and self.keeps_patches
