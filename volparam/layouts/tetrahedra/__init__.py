"""The layout for any solid: a coarse mesh of curved tetrahedra, each split into four hexahedra.

`netgen_mesh` meshes the solid, and `tetrahedra` ties that mesh to the CAD faces and edges. `remeshing` makes
it as coarse as the shapes of its curved elements allow. `hexahedra` splits it, `fit` puts the outer sides on
the faces, and `opening` opens the cusps. `method` runs these steps, in any of several ways.
"""
