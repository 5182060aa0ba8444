"""The errors that volparam raises on purpose. Each carries the command's exit code."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

# Control and format characters, line breaks, and the stand-ins for bytes that are not text.
_UNPRINTABLE = {"Cc", "Cf", "Zl", "Zp", "Cs"}


def printable(text: object, keep: str = "") -> str:
    """Text for a message, with a question mark for whatever could forge a line or steer a terminal."""
    return "".join(
        "?" if unicodedata.category(character) in _UNPRINTABLE and character not in keep else character
        for character in str(text)
    )


class VolparamError(Exception):
    """Base of every error whose message is meant for the user."""

    exit_code = 2


class InputError(VolparamError):
    """A file, option or output path that cannot be used."""


class NonconformingError(InputError):
    """Patches that touch without sharing a side."""


class NotProvedError(VolparamError):
    """A map that had to be valid could not be proved so."""

    exit_code = 1


class OutOfTimeError(NotProvedError):
    """The time limit cut short a step that has no partial answer."""


class MisfitError(NotProvedError):
    """No valid model was found within the tolerance of a mesh or a solid."""


class NoLayoutError(NotProvedError):
    """No blocks were found for a solid. `faces` are the numbers of those in the way."""

    def __init__(self, message: str, faces: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.faces = list(faces)


class FacesDifferError(NoLayoutError):
    """An earlier layout cannot be kept, as the shape has other faces now."""


class LargeChangeError(NoLayoutError):
    """An earlier layout cannot be kept, as the shape has changed too much."""


class HeldFoldError(NotProvedError):
    """Interfaces that may not move force a fold."""


class BoundaryError(VolparamError):
    """The boundary itself rules out a valid map."""

    exit_code = 3

    def __init__(self, message: str, places: Sequence[dict[str, object]] = ()) -> None:
        super().__init__(message)
        self.places = list(places)


class MeshingError(Exception):
    """A mesher failed, or its answer is no mesh of the shape. The search for a layout goes on."""


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject`, such as a file or a face, in front of the message of any error raised inside."""
    subject = printable(subject)
    try:
        yield
    except VolparamError as error:
        if not str(error).startswith(f"{subject}: "):
            error.args = (f"{subject}: {error}",)
        raise
