"""The layout for any solid: a coarse mesh of curved tetrahedra, each split into four hexahedra.

Netgen meshes the solid (`netgen_mesh`), and `tetrahedra` ties that mesh to the CAD faces and edges. `remeshing`
makes it as coarse as the shapes of its curved elements allow. `hexahedra` splits it, and `fit` puts the outer
sides on the faces. `method` runs these steps, and starts again another way where one fails.
"""
