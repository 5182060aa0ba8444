"""Bringing a model's boundary onto a shape: onto a solid's `faces`, or onto any surface by `icp`."""
