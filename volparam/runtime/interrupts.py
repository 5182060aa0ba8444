"""Remembering Ctrl-C, as compiled libraries sometimes swallow the exception that it raises."""

_noted: list[int] = []


def note_interrupt(number: int, _frame: object) -> None:
    """A signal handler."""
    _noted.append(number)
    raise KeyboardInterrupt


def was_interrupt(error: BaseException) -> bool:
    """Whether Ctrl-C caused the error. Amid an import, compiled modules turn it into errors of their own."""
    return isinstance(error, KeyboardInterrupt) or bool(_noted) and not isinstance(error, SystemExit)


def repeat_interrupt() -> None:
    """Raise again for a Ctrl-C that did not end the work."""
    if _noted:
        raise KeyboardInterrupt
