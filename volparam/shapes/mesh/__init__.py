"""A closed triangle mesh: its sharp edges, its thickness, and making its triangles fair and uncrossed."""
