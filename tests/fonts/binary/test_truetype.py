"""Our table writers against fontTools' readers."""

import struct

import numpy as np
import pytest
from fontTools.ttLib import newTable
from fontTools.ttLib.tables._g_l_y_f import Glyph
from fontTools.ttLib.tables.TupleVariation import (
    compileTupleVariationStore,
    decompileTupleVariationStore,
)

from jaxbez.arrays import ragged
from jaxbez.fonts import FontError
from jaxbez.fonts.binary.outlines import Quadratics
from jaxbez.fonts.binary.truetype.glyf import encode_glyphs, join_entries
from jaxbez.fonts.binary.truetype.gvar import encode_variations
from jaxbez.fonts.binary.variations import Variations


def contours_of(points, sizes, per_glyph, on_curve=True):
    count = points.shape[1]
    offsets = [ragged.offsets_of(np.array(each)) for each in (sizes, per_glyph)]
    return Quadratics(points, np.full(count, on_curve), *offsets)


def test_glyf_reads_back_and_is_no_longer_than_fonttools_makes_it():
    random = np.random.default_rng(0)
    sizes, per_glyph = [1, 40, 3, 700, 256, 257, 513], [0, 3, 1, 0, 1, 1, 1, 0]
    steps = random.choice([0, 0, 1, -1, 255, -255, 256, -256], (sum(sizes), 2)) @ [1, 1j]
    steps[744:] = 1
    on_curve = (random.random(len(steps)) < 0.5) | (np.arange(len(steps)) > 743)
    contours = contours_of(steps.cumsum()[None], sizes, per_glyph, on_curve)
    entries, bounds = encode_glyphs(contours, np.zeros(len(per_glyph), bool))

    table = newTable("glyf")
    for index, entry in enumerate(entries):
        own = slice(*contours.glyph_points[index : index + 2])
        glyph = Glyph(entry)
        glyph.expand(table)
        coordinates, ends, flags = glyph.getCoordinates(table)
        assert [complex(*point) for point in coordinates] == list(contours.points[0, own])
        assert list(flags) == list(on_curve[own])
        assert len(ends) == per_glyph[index]
        if entry:
            assert tuple(bounds[index]) == coordinates.calcIntBounds()
            assert len(entry) <= len(glyph.compile(table))


def test_too_many_points():
    contours = contours_of(np.zeros((1, 65532), complex), [65532], [1])
    with pytest.raises(FontError, match="65531 points"):
        encode_glyphs(contours, np.zeros(1, bool))


@pytest.mark.parametrize(("size", "long"), [(131065, False), (131067, True)])
def test_offsets_are_short_while_they_fit(size, long):
    data, offsets, is_long = join_entries([b"abc", b"", b"x" * size])
    offsets = np.frombuffer(offsets, ">u4") if long else np.frombuffer(offsets, ">u2") * np.intp(2)
    assert is_long == long
    assert data[offsets[2] : offsets[3]].rstrip(b"\0") == b"x" * size


def test_gvar_reads_back_exactly_and_is_about_as_short_as_fonttools_makes_it():
    random = np.random.default_rng(1)
    sizes, per_glyph = [1, 2, 3, 5, 30, 31, 600, 9, 12], [4, 0, 2, 1, 1, 1]
    count = sum(sizes)
    default = 10 * np.round(900 * np.exp(0.03j * np.arange(count)) + random.normal(0, 2, count))
    noise = np.round(random.normal(0, 90, count)) * (random.random(count) < 0.1)
    # A scaling with a few exceptions, a shear that only rounding spoils, and a shift.
    points = np.round([default, default / 10 + noise, default.imag / 70, 0 * default + 5])
    points[1:, -12:] = 0
    regions = [((0, 1, 1), (0, 0, 0)), ((0, 0, 0), (0.25, 0.5, 1)), ((-1, -1, 0), (0, 0, 0))]
    phantoms = np.zeros((3, len(per_glyph), 4), complex)
    phantoms[0, :3, 1], phantoms[2, 3, 3] = 300, -7j
    contours = contours_of(points, sizes, per_glyph)
    entries = encode_variations(contours, Variations(2, regions, None, None, phantoms))

    peaks = [{"a": region[0][1], "b": region[1][1]} for region in regions]
    indices = {
        struct.pack(">2h", *(int(16384 * v) for v in p.values())): i for i, p in enumerate(peaks)
    }
    supports = [{t: tent for t, tent in zip("ab", r, strict=True) if tent[1]} for r in regions]
    theirs = 0
    for glyph, entry in enumerate(entries):
        first, stop = contours.glyph_points[glyph : glyph + 2]
        coordinates = [(z.real, z.imag) for z in default[first:stop]] + [(0, 0)] * 4
        ends = contours.contours[contours.glyphs[glyph] + 1 : contours.glyphs[glyph + 1] + 1]
        ends = (ends - first - 1).tolist()
        header = int.from_bytes(entry[:2]), len(coordinates), peaks, entry, 4
        tuples = decompileTupleVariationStore("gvar", "ab", *header, int.from_bytes(entry[2:4]))
        stored = np.zeros((3, len(coordinates)), complex)
        for each in tuples:
            each.calcInferredDeltas(coordinates, ends)
            stored[supports.index(each.axes)] = [complex(*delta) for delta in each.coordinates]
            each.roundDeltas()
            each.optimize(coordinates, ends, tolerance=1e-9)
        assert (stored[:, -4:] == phantoms[:, glyph]).all()
        assert stored[:, :-4] == pytest.approx(points[1:, first:stop], abs=1e-8)
        if tuples:
            theirs += 4 + sum(map(len, compileTupleVariationStore(tuples, 0, "ab", indices)[1:]))
    assert entries[-1] == b""
    assert sum(map(len, entries)) <= 1.03 * theirs
