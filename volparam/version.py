"""The release number. Raise it with any change to what a run makes, so that older checkpoints are redone."""

VERSION = "0.6.0"
