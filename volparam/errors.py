"""The errors that volparam raises on purpose. Each carries the command's exit code."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class VolparamError(Exception):
    """Base of every error whose message is meant for the user."""

    exit_code = 2


class InputError(VolparamError):
    """A file, option or output path that cannot be used."""


class NotProvedError(VolparamError):
    """A map that had to be valid could not be proved so."""

    exit_code = 1


class BoundaryError(VolparamError):
    """The boundary itself rules out a valid map."""

    exit_code = 3

    def __init__(self, message: str, places: Sequence[dict[str, object]] = ()) -> None:
        super().__init__(message)
        self.places = list(places)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put `subject`, such as a file or a face, in front of the message of any error raised inside."""
    try:
        yield
    except VolparamError as error:
        if not str(error).startswith(f"{subject}: "):
            error.args = (f"{subject}: {error}",)
        raise
