"""How a step deep within a layout method says that it cannot go on."""

from collections.abc import Iterable


class ObstacleError(Exception):
    """The reason why the solid gets no such layout, and the indices of the `faces` in the way."""

    def __init__(self, reason: str, faces: Iterable[int] = ()) -> None:
        super().__init__(reason)
        self.faces = sorted({int(face) for face in faces})
