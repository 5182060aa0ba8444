"""STEP and IGES files with colours, layers and named parts, as Open CASCADE's own writers make them."""

from OCP.IGESCAFControl import IGESCAFControl_Writer
from OCP.Quantity import Quantity_Color, Quantity_TOC_sRGB
from OCP.STEPCAFControl import STEPCAFControl_Writer
from OCP.TCollection import TCollection_ExtendedString
from OCP.TDataStd import TDataStd_Name
from OCP.TDocStd import TDocStd_Document
from OCP.TopLoc import TopLoc_Location
from OCP.XCAFDoc import XCAFDoc_ColorSurf, XCAFDoc_DocumentTool


def _text(words):
    return TCollection_ExtendedString(words, True)


class Document:
    def __init__(self):
        self._document = TDocStd_Document(_text("XCAF"))
        self._shapes = XCAFDoc_DocumentTool.ShapeTool_s(self._document.Main())

    def add(self, shape):
        return self._shapes.AddShape(shape, False)

    def face(self, part, face):
        return self._shapes.AddSubShape(part, face)

    def colour(self, label, *rgb):
        colour = Quantity_Color(*(share / 255 for share in rgb), Quantity_TOC_sRGB)
        XCAFDoc_DocumentTool.ColorTool_s(self._document.Main()).SetColor(label, colour, XCAFDoc_ColorSurf)

    def layer(self, label, name):
        XCAFDoc_DocumentTool.LayerTool_s(self._document.Main()).SetLayer(label, _text(name))

    def assembly(self, shapes_by_name):
        whole = self._shapes.NewShape()
        for name, shape in shapes_by_name.items():
            TDataStd_Name.Set_s(part := self.add(shape), _text(name))
            self._shapes.AddComponent(whole, part, TopLoc_Location())
        self._shapes.UpdateAssemblies()

    def write(self, path):
        writer = STEPCAFControl_Writer() if path.suffix == ".step" else IGESCAFControl_Writer()
        assert writer.Transfer(self._document)
        writer.Write(str(path))
        return path
