"""What can be said of a given map: what its boundary forces, whether it is valid, and how good it is."""
