"""Writing .3dm files with rhino3dm."""

import numpy as np

from tests.support.environment import outside_program


def rhino():
    return outside_program("rhino3dm")


def point(*coordinates):
    return rhino().Point3d(*map(float, coordinates))


def nurbs_surface(spline):
    surface = rhino().NurbsSurface.Create(3, True, *(degree + 1 for degree in spline.degrees), *spline.shape)
    for knots, basis in zip((surface.KnotsU, surface.KnotsV), spline.bases):
        for index, knot in enumerate(basis.knots[1:-1]):
            knots[index] = 2 + 5 * knot
    for index in np.ndindex(spline.shape):
        weight = spline.weights[index]
        surface.Points[index] = rhino().Point4d(*spline.points[index] * weight, weight)
    return surface


def box(low, high):
    return rhino().Brep.CreateFromBoundingBox(rhino().BoundingBox(point(*low), point(*high)))


def cylinder(radius, height):
    return rhino().Brep.CreateFromCylinder(rhino().Cylinder(rhino().Circle(radius), height), True, True)


def polygon(corners, z=0):
    return rhino().PolylineCurve([point(*corner, z) for corner in [*corners, corners[0]]])


def trimmed_plane(outline, z=0):
    plane = rhino().Plane(point(0, 0, z), rhino().Vector3d(0, 0, 1))
    return rhino().Brep.CreateTrimmedPlane(plane, outline)


def with_attributes(**values):
    attributes = rhino().ObjectAttributes()
    for name, value in values.items():
        setattr(attributes, name, value)
    return attributes


def write_3dm(path, *objects, unit="Millimeters", file=None, version=0):
    """An object is a geometry, or one with a dictionary of its attributes."""
    file = file or rhino().File3dm()
    file.Settings.ModelUnitSystem = getattr(rhino().UnitSystem, unit)
    for entry in objects:
        geometry, attributes = entry if isinstance(entry, tuple) else (entry, {})
        file.Objects.Add(geometry, with_attributes(**attributes))
    assert file.Write(str(path), version)
    return path
