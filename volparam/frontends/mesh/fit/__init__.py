"""Pulling a valid start onto a triangle mesh, without ever letting it fold."""
