"""Rhino's .3dm. `objects.py` asks rhino3dm for the numbers, in a child process. `reader.py` is the entry."""
