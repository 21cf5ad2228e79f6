from io import BytesIO

import numpy as np
from fontTools.ttLib.sfnt import SFNTWriter
from fontTools.ttLib.ttFont import sortedTagList

from jaxbez.fonts.binary import sfnt
from tests.fonts.binary.builders import cff_font


def test_a_font_is_written_byte_for_byte_as_fonttools_writes_it():
    face = sfnt.read_faces(cff_font({"A": "endchar"}))[0]
    extra = {f"X{size:03}": np.random.default_rng(size).bytes(size) for size in (0, 1, 6, 7, 400)}
    face, stream = face._replace(tables={**face.tables, **extra}), BytesIO()
    writer = SFNTWriter(stream, len(face.tables), face.version)
    for tag in sortedTagList(face.tables):
        writer[tag] = face.tables[tag]
    writer.close()
    assert sfnt.write_font(face) == stream.getvalue()
