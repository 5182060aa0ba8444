"""Plane splitting and midpoint subdivision, for solids of no special kind. The entry is `cutting.CutUp`."""
