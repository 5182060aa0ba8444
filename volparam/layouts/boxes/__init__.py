"""The patches from which the fit of a mesh starts, if the user gives none."""
