"""Layouts: files of coarse hexahedra. Only their corners are read, and lines and faces are passed over."""
