"""Geometry without patches: triangles, paths, frames and connectivity."""
