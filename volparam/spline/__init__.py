"""Knot vectors, tensor splines and the Bernstein form, in plain numpy."""
