"""Choosing the patches for a shape.

`search` runs the table of `methods` on a `problem`, and `assessment` grades what they propose. `solids` and
`meshes` have the two kinds of problem. Each family of methods has a package.
"""
