"""What Gmsh finds in a mesh file, as JSON. It is a program of its own, for the Python that has Gmsh."""

import json
import sys

import gmsh


def measure(dimension, entities, rule):
    """The volume or area, and the determinants at the Gauss points."""
    kind = gmsh.model.mesh.getElementTypes(dimension)[0]
    points, weights = gmsh.model.mesh.getIntegrationPoints(kind, rule)
    found = [det for tag in entities for det in gmsh.model.mesh.getJacobians(kind, points, tag)[1]]
    return sum(det * weights[k % len(weights)] for k, det in enumerate(found))


def lowest_jacobian():
    """The least of min J / max J over the elements, which Gmsh bounds by Bézier subdivision."""
    for option, value in {"JacobianDeterminant": 1, "CreateView": 1, "DimensionOfElements": 3}.items():
        gmsh.plugin.setNumber("AnalyseMeshQuality", option, value)
    gmsh.plugin.run("AnalyseMeshQuality")
    ratios = gmsh.view.getModelData(gmsh.view.getTags()[-1], 0)[2]
    return len(ratios), min(ratio[0] for ratio in ratios)


gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
gmsh.logger.start()
gmsh.open(sys.argv[1])
groups = {}
for dimension, tag in gmsh.model.getPhysicalGroups():
    size = measure(dimension, gmsh.model.getEntitiesForPhysicalGroup(dimension, tag), "Gauss6")
    groups[gmsh.model.getPhysicalName(dimension, tag)] = {"dimension": dimension, "tag": tag, "size": size}
elements, lowest = lowest_jacobian()
complaints = [line for line in gmsh.logger.get() if line.startswith(("Error", "Warning"))]
print(json.dumps({"groups": groups, "elements": elements, "lowest": lowest, "complaints": complaints}))
