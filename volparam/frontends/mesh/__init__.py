"""Triangle meshes: made into one closed surface, then followed by a spline volume that never folds."""
