"""STEP files written entity by entity, in the ways of CAD systems other than Open CASCADE."""

import numpy as np

MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"


class Step:
    """Numbers are rounded to so many `decimals`, and places are turned and moved."""

    def __init__(self, decimals=12, turn=None, shift=(0, 0, 0), accuracy=1e-7):
        self.accuracy = accuracy
        self.lines, self.decimals, self.shift = [], decimals, np.array(shift)
        self.turn = np.eye(3) if turn is None else turn

    def add(self, text):
        self.lines.append(f"#{len(self.lines) + 1} = {text};")
        return f"#{len(self.lines)}"

    def numbers(self, values):
        return ",".join(f"{value:.{self.decimals}f}" for value in np.ravel(values))

    def point(self, place):
        return self.add(f"CARTESIAN_POINT('',({self.numbers(self.turn @ place + self.shift)}))")

    def direction(self, way):
        return self.add(f"DIRECTION('',({self.numbers(self.turn @ way / np.linalg.norm(way))}))")

    def frame(self, origin, axis, first):
        parts = self.point(origin), self.direction(axis), self.direction(first)
        return self.add(f"AXIS2_PLACEMENT_3D('',{','.join(parts)})")

    def vertex(self, place):
        return self.add(f"VERTEX_POINT('',{self.point(place)})")

    def line(self, start, end, vertices):
        way = self.add(f"VECTOR('',{self.direction(np.subtract(end, start))},1.)")
        curve = self.add(f"LINE('',{self.point(start)},{way})")
        return self.add(f"EDGE_CURVE('',{vertices[0]},{vertices[1]},{curve},.T.)")

    def bound(self, *uses):
        """Each use is an edge, and whether the loop runs it forward."""
        edges = [self.add(f"ORIENTED_EDGE('',*,*,{edge},.{'FT'[int(forward)]}.)") for edge, forward in uses]
        loop = self.add(f"EDGE_LOOP('',({','.join(edges)}))")
        return self.add(f"FACE_BOUND('',{loop},.T.)")

    def face(self, bounds, surface, outward=True):
        return self.add(f"ADVANCED_FACE('',({','.join(bounds)}),{self.add(surface)},.{'FT'[int(outward)]}.)")

    def solid(self, faces):
        shell = self.add(f"CLOSED_SHELL('',({','.join(faces)}))")
        return self.add(f"MANIFOLD_SOLID_BREP('',{shell})")

    def text(self, items, unit=MILLIMETRE, kind="ADVANCED_BREP_SHAPE_REPRESENTATION"):
        units = [
            self.add(unit),
            self.add("( NAMED_UNIT(*) PLANE_ANGLE_UNIT() SI_UNIT($,.RADIAN.) )"),
            self.add("( NAMED_UNIT(*) SI_UNIT($,.STERADIAN.) SOLID_ANGLE_UNIT() )"),
        ]
        accuracy = self.add(
            f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({self.accuracy:.1E}),{units[0]},'','')"
        )
        context = self.add(
            f"( GEOMETRIC_REPRESENTATION_CONTEXT(3) GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({accuracy})) "
            f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({','.join(units)})) REPRESENTATION_CONTEXT('','') )"
        )
        shape = self.add(f"{kind}('',({','.join(items)}),{context})")
        application = self.add("APPLICATION_CONTEXT('design')")
        discipline = self.add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
        product = self.add(f"PRODUCT('part','part','',({discipline}))")
        formation = self.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        stage = self.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
        definition = self.add(f"PRODUCT_DEFINITION('design','',{formation},{stage})")
        described = self.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        self.add(f"SHAPE_DEFINITION_REPRESENTATION({described},{shape})")
        header = (
            "FILE_DESCRIPTION((''),'2;1');\nFILE_NAME('','',(''),(''),'','','');\nFILE_SCHEMA(('AP242'));"
        )
        body = "\n".join(self.lines)
        return f"ISO-10303-21;\nHEADER;\n{header}\nENDSEC;\nDATA;\n{body}\nENDSEC;\nEND-ISO-10303-21;\n"


def spoke(angle):
    return np.array([np.cos(angle), np.sin(angle), 0.0])


def cone(
    step,
    radii,
    height,
    seam,
    vertex_angles,
    seam_edge=False,
    senses=(1, 1),
    from_top=False,
    angle_decimals=14,
):
    """A solid that widens along z, whose surface has its seam at the angle `seam`.

    Each rim is one circle from a vertex at its own angle, run in its own sense. A radius of 0 is a tip.
    """
    up, rims, faces = np.array([0.0, 0, 1]), [], []
    places = [radius * spoke(angle) + z * up for radius, angle, z in zip(radii, vertex_angles, (0, height))]
    vertices = [step.vertex(place) for place in places]
    for end, (radius, angle, sense) in enumerate(zip(radii, vertex_angles, senses)):
        if radius:
            circle = step.add(
                f"CIRCLE('',{step.frame(end * height * up, sense * up, spoke(angle))},{step.numbers(radius)})"
            )
            edge = step.add(f"EDGE_CURVE('',{vertices[end]},{vertices[end]},{circle},.T.)")
            rims.append((edge, (sense > 0) != end))
            plane = f"PLANE('',{step.frame(end * height * up, up, spoke(0))})"
            faces.append(step.face([step.bound((edge, (sense > 0) == end))], plane, outward=end))
    if seam_edge:
        rail = step.line(*places, vertices)
        bounds = [step.bound(*rims[:-1], (rail, True), rims[-1], (rail, False))]
    else:
        bounds = [step.bound(rim) for rim in rims]
        if not radii[0]:
            tip = step.add(f"VERTEX_LOOP('',{vertices[0]})")
            bounds.append(step.add(f"FACE_BOUND('',{tip},.T.)"))
    frame = step.frame(from_top * height * up, up, spoke(seam))
    slope = f"{np.arctan((radii[1] - radii[0]) / height):.{max(step.decimals, angle_decimals)}f}"
    surface = f"CONICAL_SURFACE('',{frame},{step.numbers(radii[from_top])},{slope})"
    if radii[0] == radii[1]:
        surface = f"CYLINDRICAL_SURFACE('',{frame},{step.numbers(radii[0])})"
    return step.solid([step.face(bounds, surface), *faces])


def seeded_cone(seed):
    """The text of a cone with an odd seam and rounded numbers, its volume, and its number of faces."""
    from scipy.spatial.transform import Rotation

    rng = np.random.default_rng(seed)
    turn = Rotation.random(random_state=seed).as_matrix() if rng.random() < 0.6 else None
    step = Step(
        rng.choice([5, 6, 7, 7, 8, 9, 14]), turn, rng.integers(-20, 20, 3), 10.0 ** -rng.integers(3, 8)
    )
    wide, height = rng.integers(8, 40, 2).astype(float)
    narrow = wide * rng.choice([0, 0.25, 0.5, 0.8, 1], p=[0.15, 0.25, 0.25, 0.25, 0.1])
    angle, seam_edge = rng.choice([0, rng.uniform(0, 7)]), rng.random() < 0.5
    seam, apart = rng.choice([0, np.pi, np.pi, np.pi / 2, rng.uniform(0, 7)], 2)
    angles = angle, angle + (0 if seam_edge or rng.random() < 0.6 else apart)
    senses, from_top = rng.choice([-1, 1], 2), int(rng.random() < 0.5)
    solid = cone(
        step,
        (narrow, wide),
        height,
        angle + seam,
        angles,
        seam_edge,
        senses,
        from_top,
        rng.choice([0, 14, 14]),
    )
    volume = np.pi * height / 3 * (narrow**2 + narrow * wide + wide**2)
    return step.text([solid]), volume, 3 if narrow else 2


def prism(step, corners, height):
    """A solid over an anticlockwise polygon. Its walls come first, then its bottom and its top."""
    up, count = np.array([0.0, 0, 1]), len(corners)
    rings = [[np.array([x, y, z]) for x, y in corners] for z in (0.0, height)]
    vertices = [[step.vertex(place) for place in ring] for ring in rings]
    pairs = [(k, (k + 1) % count) for k in range(count)]
    bottom, top = (
        [step.line(ring[a], ring[b], (ends[a], ends[b])) for a, b in pairs]
        for ring, ends in zip(rings, vertices)
    )
    rails = [step.line(rings[0][k], rings[1][k], (vertices[0][k], vertices[1][k])) for k in range(count)]
    faces = []
    for a, b in pairs:
        along = rings[0][b] - rings[0][a]
        bound = step.bound((bottom[a], True), (rails[b], True), (top[a], False), (rails[a], False))
        faces.append(step.face([bound], f"PLANE('',{step.frame(rings[0][a], np.cross(along, up), along)})"))
    for ring, uses, outward in (
        (rings[0], [(edge, False) for edge in bottom[::-1]], False),
        (rings[1], [(edge, True) for edge in top], True),
    ):
        faces.append(
            step.face([step.bound(*uses)], f"PLANE('',{step.frame(ring[0], up, spoke(0))})", outward)
        )
    return faces


def triangles(step, points, faces):
    """An AP242 solid of triangles alone."""
    rows = ",".join(f"({step.numbers(step.turn @ point + step.shift)})" for point in points)
    places = step.add(f"COORDINATES_LIST('',{len(points)},({rows}))")
    corners = ",".join("({},{},{})".format(*face) for face in np.add(faces, 1))
    face = step.add(f"TRIANGULATED_FACE('',{places},{len(points)},(),$,(),({corners}))")
    return step.add(f"TESSELLATED_SOLID('',({face}),$)")
