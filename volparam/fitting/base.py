"""What any kind of fit can say of a model, for the assessment of a layout."""

from typing import Protocol

from volparam.boundary.fit_record import Distance


class Fidelity(Protocol):
    """How well a model's boundary follows a shape."""

    @property
    def distance(self) -> Distance: ...

    @property
    def rough_distance(self) -> float:
        """The largest distance over the diagonal, as well as it is known without measuring again."""

    @property
    def close(self) -> bool:
        """Whether the model is the shape: within the tolerance, and with its volume."""

    @property
    def misses(self) -> int:
        """How many faces, or borders between faces, a close model lacks."""
        return 0

    @property
    def keeps_steps(self) -> bool:
        """Whether it has patches for a step below the tolerance, which would be slivers."""
        return False

    @property
    def has_tiny_faces(self) -> bool:
        """Whether a deep fold could be too small a share of the model to be seen in samples."""
        return False
