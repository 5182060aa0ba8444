"""Open CASCADE, kept in a process of its own: reading solids, and cutting them."""
