"""A CAD solid as plain arrays, which of its edges matter, and how closely each face must be followed."""
