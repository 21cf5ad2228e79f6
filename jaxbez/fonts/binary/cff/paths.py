"""Draw many charstrings at once: from traced tokens to operations, and from those to paths."""

from typing import NamedTuple

import numpy as np

from jaxbez.arrays import ragged
from jaxbez.arrays.plane import as_complex, plane_cross
from jaxbez.fonts.binary.cff import tokens as t
from jaxbez.fonts.binary.cff.arithmetic import without_arithmetic
from jaxbez.fonts.binary.cff.matrix import IDENTITY
from jaxbez.fonts.binary.cff.operators import CURVE, HANDLE, MOVE, layout
from jaxbez.fonts.binary.cff.table import Programs
from jaxbez.fonts.binary.cff.trace import CHECK_EVERY, MAX_STACK, trace
from jaxbez.fonts.binary.outlines import Paths
from jaxbez.fonts.errors import GlyphError, refuse

# Numbers decoded at once: few enough that the temporaries stay in the cache.
_BLOCK = 1 << 15

# More operands than `trace` lets any operator have.
_COUNTS = MAX_STACK + CHECK_EVERY + 1


class Operations(NamedTuple):
    """N operators in the order they run, each with the numbers that come just before it.

    Attributes:
        operators: (N,).
        offsets: (N + 1,) into the operands.
        operands: (T, M).
        glyphs: (G + 1,) offsets into the operators.
    """

    operators: np.ndarray
    offsets: np.ndarray
    operands: np.ndarray
    glyphs: np.ndarray

    def without(self, gone: np.ndarray, pops: np.ndarray) -> "Operations":
        """Without the operators where `gone` (N,), and the last `pops` (N,) numbers before each.

        What else came before a removed operator passes to the next.
        """
        popping = np.flatnonzero(pops)
        kept = np.ones(self.offsets[-1], bool)
        kept[ragged.ranges(self.offsets[popping + 1] - pops[popping], pops[popping])] = False
        staying = np.flatnonzero(~gone)
        offsets = np.append(0, (self.offsets[1:] - np.cumsum(pops)).take(staying))
        operands = self.operands.compress(kept, axis=1)
        glyphs = np.searchsorted(staying, self.glyphs)
        return Operations(self.operators.take(staying), offsets, operands, glyphs)

    def refuse(self, operators: np.ndarray, cause: str) -> None:
        if len(operators):
            raise GlyphError(ragged.owner(self.glyphs, operators[0]), cause)


def _operations(programs: Programs) -> tuple[Operations, np.ndarray]:
    """The operators that clear the stack, with their operands; (G,) which glyphs lack endchar."""
    traced = trace(programs)
    if traced.calculating.any():
        programs = without_arithmetic(programs, np.flatnonzero(traced.calculating))
        traced = trace(programs)
    # Every glyph gets an endchar, so that numbers left over never reach the next glyph.
    traced.kinds[traced.offsets[1:] - 1] = t.ENDCHAR
    is_number = t.is_number(traced.kinds)
    at = np.flatnonzero(~is_number)
    offsets, glyphs = np.append(0, at - np.arange(len(at))), np.searchsorted(at, traced.offsets)
    places = traced.places.compress(is_number)[None]
    run = _without_calls(Operations(traced.kinds.take(at), offsets, places, glyphs))

    values = np.empty(run.operands.shape)
    for start in range(0, values.size, _BLOCK):
        places = run.operands[0, start : start + _BLOCK].astype(np.intp)
        values[0, start : start + _BLOCK] = t.numbers_at(programs.code, places)
    run = run._replace(operands=values)
    if programs.blends:
        run = _with_blends_done(run, programs, traced.vsindex)
    return run, traced.unended


def _without_calls(run: Operations) -> Operations:
    """Remove returns, and each call together with the number that it pops."""
    while True:
        calls = (run.operators == t.CALLSUBR) | (run.operators == t.CALLGSUBR)
        ready = calls & (run.offsets[1:] > run.offsets[:-1])
        gone = ready | (run.operators == t.RETURN)
        if not gone.any():
            run.refuse(np.flatnonzero(calls), "a subroutine call needs a plain whole number")
            return run
        run = run.without(gone, ready.astype(np.intp))


def _with_blends_done(run: Operations, programs: Programs, vsindex: np.ndarray) -> Operations:
    """Remove each blend with its count, and move its deltas to the terms of their regions."""
    blends = programs.blends or []
    is_blend = run.operators == t.BLEND
    at = np.flatnonzero(is_blend)
    vsindex = vsindex[np.searchsorted(run.glyphs, at, side="right") - 1]
    values = run.operands[0]
    counts = values[run.offsets[at + 1] - 1].astype(np.intp)
    sizes = counts * np.array([len(terms) for terms in blends])[vsindex]
    nested = np.diff(run.offsets)[at] <= np.maximum(sizes, 0)
    run.refuse(at[nested], "it blends the deltas of a blend, which is unsupported")

    pops = np.zeros(len(is_blend), np.intp)
    pops[at] = sizes + 1
    starts = run.offsets[at + 1] - pops[at]
    defaults = run.offsets[at + 1] - np.cumsum(pops[at]) - counts
    run = run.without(is_blend, pops)
    operands = np.zeros((programs.terms, run.offsets[-1]))
    operands[0] = run.operands[0]
    for index in set(vsindex.tolist()):
        these = vsindex == index
        blended = ragged.ranges(defaults[these], counts[these])
        deltas = values[ragged.ranges(starts[these], sizes[these])]
        columns = deltas.reshape(len(blended), len(blends[index])).T
        for term, column in zip(blends[index], columns, strict=True):
            np.add.at(operands[term], blended, column)
    return run._replace(operands=operands)


def draw(programs: Programs) -> Paths:
    """The outlines of `programs` in font units. Raises GlyphError for one that is broken.

    Segments of no length, and contours with no other, are left out.
    """
    return interpret(programs)[0].in_double()


def interpret(programs: Programs) -> tuple[Paths, np.ndarray]:
    """What `draw` gives, and (G,) which charstrings break the format in ways renderers forgive.

    The points may be in single precision, if that is exact: it halves all later copying.
    """
    run, unended = _operations(programs)
    paths, malformed = _paths(run, cff2=programs.blends is not None)
    if programs.blends is None and len(accented := _accented(run)):
        paths = _with_seac_parts(paths, programs, run, accented)
    return _transformed(paths, programs.glyphs["matrix"]), malformed | unended


def _paths(run: Operations, cff2: bool) -> tuple[Paths, np.ndarray]:
    steps, kinds, glyph_points, malformed = _steps(run, cff2)
    # Each glyph's first point goes back to the origin. The sums are exact in 16.16 fixed point.
    steps[:, glyph_points[1:-1]] = -np.add.reduceat(steps, glyph_points[:-1], axis=1)[:, :-1]
    points = np.cumsum(steps, axis=1, out=steps)
    if ((narrow := points.astype(np.complex64)) == points).all():
        points = narrow

    starts = np.flatnonzero(kinds != HANDLE)
    contours = np.append(np.flatnonzero(kinds[starts] == MOVE), len(starts))
    ends = starts[ragged.following(contours)]
    curved = kinds[ends] == CURVE
    first, last = points.take(starts, axis=1), points.take(ends, axis=1)
    kept = (first != last).any(axis=0)
    closed = np.flatnonzero(curved & ~kept)
    for handle in 1, 2:
        kept[closed] |= (points[:, starts[closed] + handle] != first[:, closed]).any(axis=0)

    glyphs = np.searchsorted(starts[contours[:-1]], glyph_points)
    contours = ragged.offsets_of(kept)[contours]
    filled = contours[1:] > contours[:-1]
    starts, ends, curved = starts[kept], ends[kept], curved[kept]
    controls = points.take(np.column_stack([starts, starts + curved, ends - curved, ends]), axis=1)
    contours = np.append(contours[:-1][filled], contours[-1])
    return Paths(controls, curved, contours, ragged.offsets_of(filled)[glyphs]), malformed


def _steps(run: Operations, cff2: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """(T, P) steps between points, (P,) their kinds, (G + 1,) offsets, and (G,) the malformed.

    Each glyph starts with a move of no length, as a charstring may draw before it moves.
    """
    counts = np.diff(run.offsets)
    keys = 2 * (run.operators.astype(np.intp) * _COUNTS + counts)
    keys[run.glyphs[:-1]] += 1
    distinct = np.flatnonzero(np.bincount(keys))
    layouts = []
    for key in distinct.tolist():
        operator, count = divmod(key // 2, _COUNTS)
        if (found := layout(operator, count, cff2, bool(key % 2))) is None:
            glyph = ragged.owner(run.glyphs, np.argmax(keys == key))
            name = t.NAMES.get(operator, f"12 {operator - t.ESCAPED}")
            raise GlyphError(glyph, f"{name} cannot take {count} operands")
        layouts.append(found)
    numbering = np.zeros(distinct[-1] + 1, np.intp)
    numbering[distinct] = np.arange(len(distinct))
    which = numbering.take(keys)

    kind_offsets = ragged.offsets_of(np.array([len(each.kinds) for each in layouts]))
    target_offsets = ragged.offsets_of(np.array([len(each.targets) for each in layouts]))
    sizes = np.diff(kind_offsets).take(which)
    origins = np.zeros(len(sizes), np.intp)
    origins[run.glyphs[:-1]] = 1
    offsets = ragged.offsets_of(sizes + origins)
    firsts, glyph_points = offsets[:-1] + origins, offsets[run.glyphs]

    all_kinds = np.concatenate([each.kinds for each in layouts] + [np.zeros(1, np.uint8)])
    kinds = all_kinds.take(ragged.ranges(kind_offsets.take(which) - origins, sizes + origins))
    kinds[glyph_points[:-1]] = MOVE

    # Operands that draw nothing go to one spare point at the end.
    spare = 2 * offsets[-1]
    targets = np.concatenate([each.targets for each in layouts])
    targets = np.where(targets < 0, spare, targets)
    targets = targets.take(ragged.ranges(target_offsets.take(which), counts))
    targets += np.repeat(2 * firsts, counts)
    np.minimum(targets, spare, out=targets)
    steps = np.zeros((len(run.operands), spare + 2))
    for term, operands in zip(steps, run.operands, strict=True):
        term[targets] = operands
    steps = as_complex(steps.reshape(len(steps), -1, 2))[:, :-1]
    _finish_flexes(steps, firsts, run.operators)
    malformed = np.array([each.malformed for each in layouts]).take(which)
    return steps, kinds, glyph_points, ragged.reduce_rows(np.logical_or, malformed, run.glyphs)


def _finish_flexes(steps: np.ndarray, firsts: np.ndarray, operators: np.ndarray) -> None:
    """Fill in the steps that bring a flex back to the line it started on."""
    for operator, point in (t.HFLEX, 4), (t.HFLEX1, 5), (t.FLEX1, 5):
        at = firsts[operators == operator]
        travel = steps[:, at[:, None] + np.arange(5)].sum(axis=-1)
        given = steps[:, at + point].real
        upright = (operator == t.FLEX1) & (abs(travel[0].real) <= abs(travel[0].imag))
        steps[:, at + point] = np.where(upright, 1j * given - travel.real, given - 1j * travel.imag)


def _accented(run: Operations) -> np.ndarray:
    """The glyphs whose endchar is a seac: a base glyph and an accent, by StandardEncoding code."""
    return np.flatnonzero(run.offsets[run.glyphs[1:]] - run.offsets[run.glyphs[1:] - 1] >= 4)


def _with_seac_parts(
    paths: Paths, programs: Programs, run: Operations, accented: np.ndarray
) -> Paths:
    operands = run.operands[0, run.offsets[run.glyphs[accented + 1], None] + np.arange(-4, 0)]
    users, codes = np.repeat(accented, 2), operands[:, 2:].ravel()
    refuse(~np.isin(codes, np.arange(256)), users, "its seac has a code outside 0 to 255")
    records = programs.standard[programs.glyphs["font"][users], codes.astype(np.intp)]
    refuse(records["span"][:, 0] < 0, users, "its seac refers to a glyph that the font lacks")
    programs = programs._replace(glyphs=records)
    try:
        part_run, _ = _operations(programs)
        parts, _ = _paths(part_run, cff2=False)
    except GlyphError as error:
        raise GlyphError(users[error.glyph], f"a part of its seac is broken: {error}") from error
    for part in _accented(part_run)[:1]:
        raise GlyphError(users[part], "its seac refers to another seac")

    shifts = np.zeros(len(users), complex)
    shifts[1::2] = as_complex(operands[:, :2])
    moved = parts.controls + shifts[ragged.owners(parts.glyph_segments), None]
    owners = np.concatenate([ragged.owners(paths.glyphs), users[ragged.owners(parts.glyphs)]])
    both = Paths(
        np.concatenate([paths.controls, moved], axis=1),
        np.concatenate([paths.curved, parts.curved]),
        np.concatenate([paths.contours[:-1], parts.contours + paths.contours[-1]]),
        paths.glyphs,
    )
    counts = np.bincount(owners, minlength=len(paths.glyphs) - 1)
    return both.regrouped(np.argsort(owners, kind="stable"), counts)


def _transformed(paths: Paths, matrices: np.ndarray) -> Paths:
    """`paths` through each glyph's (G, 3) matrix. A mirror leaves contours turning as they did."""
    if (matrices == IDENTITY).all():
        return paths
    across, up, shift = matrices[ragged.owners(paths.glyph_segments)].T[..., None]
    controls = paths.controls.real * across + paths.controls.imag * up
    controls[0] += shift
    mirrored = np.flatnonzero(plane_cross(across, up)[:, 0] < 0)
    opposite = (paths.contours[:-1] + paths.contours[1:] - 1)[ragged.owners(paths.contours)]
    originals, curved = opposite[mirrored] - mirrored, paths.curved.copy()
    controls[:, mirrored], curved[mirrored] = controls[:, originals, ::-1], curved[originals]
    return paths._replace(controls=controls, curved=curved)
