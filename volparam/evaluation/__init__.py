"""A model's map, its Jacobian and its inverse, at many scattered points."""
