"""Writing assemblies with Open CASCADE, and the sample ones."""

import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from OCP.gp import gp_Trsf
from OCP.IGESCAFControl import IGESCAFControl_Writer
from OCP.Interface import Interface_Static
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.TopLoc import TopLoc_Location
from OCP.XCAFDoc import XCAFDoc_DocumentTool

from sample_inputs.modelled import Points, Shape, box, cut, cylinder
from volparam.spline.arrays import Array


class Instance(NamedTuple):
    """A `part` under a `name`, turned and then moved by a `shift`. A list of instances is an assembly."""

    name: str
    part: Any
    shift: Points = (0, 0, 0)
    turn: Array = np.eye(3)

    @property
    def location(self) -> Any:
        move = gp_Trsf()
        move.SetValues(*np.c_[self.turn, self.shift].ravel().tolist())
        return TopLoc_Location(move)


def solids_of(instances: Sequence[Instance]) -> list[Shape]:
    """In their places."""
    found = []
    for each in instances:
        own = solids_of(each.part) if isinstance(each.part, list) else [each.part]
        found += [solid.Moved(each.location) for solid in own]
    return found


def _document(instances: Sequence[Instance]) -> Any:
    """A part has the name of its first instance."""
    document, labels = TDocStd_Document(TCollection_ExtendedString("XCAF")), dict[int, Any]()
    shapes = XCAFDoc_DocumentTool.ShapeTool_s(document.Main())

    def label_of(name: str, part: Any) -> Any:
        if id(part) not in labels:
            labels[id(part)] = shapes.NewShape() if isinstance(part, list) else shapes.AddShape(part, False)
            TDataStd_Name.Set_s(labels[id(part)], TCollection_ExtendedString(name, True))
            for each in part if isinstance(part, list) else ():
                use = shapes.AddComponent(labels[id(part)], label_of(each.name, each.part), each.location)
                TDataStd_Name.Set_s(use, TCollection_ExtendedString(each.name, True))
        return labels[id(part)]

    label_of("assembly", list(instances))
    shapes.UpdateAssemblies()
    return document


def assembly_text(instances: Sequence[Instance]) -> str:
    """As STEP, without the time of writing."""
    writer = STEPCAFControl_Writer()
    Interface_Static.SetCVal_s("write.step.unit", "MM")
    writer.Transfer(_document(instances))
    with tempfile.TemporaryDirectory() as folder:
        writer.Write(str(path := Path(folder, "assembly.step")))
        text = re.sub(r"\d{4}-\d\d-\d\dT[\d:]{8}", "", path.read_text(encoding="utf-8"), count=1)
    # The writer numbers the uses of parts through all files that it has written.
    return re.sub(r"(USAGE_OCCURRENCE\(\s*)'\d+'", r"\1''", text)


def write_iges_assembly(instances: Sequence[Instance], path: Path, as_solids: bool) -> None:
    """As solids, or as loose trimmed faces."""
    IGESCAFControl_Writer()  # the first one makes the settings known
    Interface_Static.SetIVal_s("write.iges.brep.mode", int(as_solids))
    writer = IGESCAFControl_Writer()
    writer.Transfer(_document(instances))
    if not writer.Write(str(path)):
        raise OSError(f"{path} could not be written")


def bimetal() -> list[Instance]:
    """Two strips of 60 × 4, of which the brass is 0.6 thick and the steel 0.4."""
    return [Instance("brass", box((0, 0, 0), (60, 4, 0.6))), Instance("steel", box((0, 0, 0.6), (60, 4, 1)))]


def bushed_link() -> list[Instance]:
    """A plate with two bushes, a pin in one of them, and a pad on top."""
    holes = [cylinder((x, 0, 0), 8, (0, 0, 6)) for x in (-22, 22)]
    bush = cut(cylinder((0, 0, 0), 8, (0, 0, 10)), cylinder((0, 0, 0), 5, (0, 0, 10)))
    return [
        Instance("plate", cut(box((-36, -14, 0), (36, 14, 6)), *holes)),
        Instance("left_bush", bush, (-22, 0, 0)),
        Instance("right_bush", bush, (22, 0, 0)),
        Instance("pin", cylinder((22, 0, 0), 5, (0, 0, 24))),
        Instance("pad", box((-7, -8, 6), (7, 8, 10))),
    ]
