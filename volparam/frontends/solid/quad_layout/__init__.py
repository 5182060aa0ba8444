"""Plane drawings, and cutting their regions into few four-sided ones. Points are complex numbers."""
