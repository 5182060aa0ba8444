"""The command line. Commands import the numerics only once they run, so `--help` is instant."""

from volparam.cli.commands import main

__all__ = ["main"]
