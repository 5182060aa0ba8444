"""How a step says that it cannot go on."""

from collections.abc import Iterable


class ObstacleError(Exception):
    """The reason why the solid gets no polycube, and the indices of the `faces` in the way."""

    def __init__(self, reason: str, faces: Iterable[int] = ()) -> None:
        super().__init__(reason)
        self.faces = sorted({int(face) for face in faces})
