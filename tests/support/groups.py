from xml.etree import ElementTree

import numpy as np

from tests.support.shapes import box
from volparam.formats import gismo_xml

# The second is left-handed, so its sides 1 and 2 change places in every result.
TWO_BOXES = [box((0, 0, 0), (1, 2, 3)), box((1, 0, 0), (5, 2, 3)).reversed(0)]
# As G+Smo counts them. `warm` overlaps `walls` in part, and `foot` lies within it.
GROUPS = {
    "walls": {(0, 3), (0, 4), (1, 3), (1, 4)},
    "warm": {(1, 1), (1, 3)},
    "foot": {(0, 4)},
    "9": {(0, 1)},
}


def listed(sides):
    return "\n".join(f"{patch} {side}" for patch, side in sorted(sides))


def gismo_file(path, boundaries="", after="", patches=TWO_BOXES):
    multi = f'<MultiPatch parDim="3" id="7"><patches type="id_range">0 {len(patches) - 1}</patches>'
    path.write_text(
        gismo_xml.write(*patches).replace("</xml>", f"{multi}{boundaries}</MultiPatch>{after}</xml>")
    )
    return path


def named(groups):
    return "".join(f'<boundary name="{name}">{listed(sides)}</boundary>' for name, sides in groups.items())


def gismo_groups(path):
    return {
        each.get("name"): set(map(tuple, np.array(each.text.split(), dtype=int).reshape(-1, 2).tolist()))
        for each in ElementTree.parse(path).iter("boundary")
    }
