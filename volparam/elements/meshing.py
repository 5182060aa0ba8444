"""Choosing between hexahedra and tetrahedra."""

from volparam.elements.hexahedra.meshing import hexahedral_mesh
from volparam.elements.mesh import ElementMesh
from volparam.export_options import ExportOptions
from volparam.runtime.monitor import Monitor
from volparam.sizing.brief import Brief


def element_mesh(brief: Brief, options: ExportOptions, serendipity: bool, monitor: Monitor) -> ElementMesh:
    """Hexahedra have 20 nodes if `serendipity`, and else 27. The map must be valid.

    In split tetrahedra they are so skewed that no count of them is as accurate as tetrahedra.
    """
    by_default = (
        options.cells == "auto" and not options.samples and (brief.origin or brief).is_split_tetrahedra
    )
    if options.cells == "tet" or by_default:
        from volparam.elements.tetrahedra.meshing import tetrahedral_mesh  # its kernels are slow to load

        return tetrahedral_mesh(brief, monitor)
    return hexahedral_mesh(brief, serendipity, options.samples, monitor)
