"""The layout for any shape: a coarse mesh of tetrahedra, each split into four hexahedra.

`netgen_mesh` meshes a solid, and `curved_mesh` ties that mesh to the CAD faces and edges. `remeshing` makes
it as coarse as the shapes of its curved elements allow. `hexahedra` splits it, `fit` puts the outer sides on
the faces, and `opening` opens the cusps. `of_solid` runs these steps, and `fallback` tries one way after
another. `of_mesh` is the far simpler way for a triangle mesh, which ICP then fits.
"""
