"""Spans that are of the target degree already, exactly or nearly, each lowered to one piece.

A search by length would end its windows beside the source's knots, not on them, and pay many
pieces for each miss.
"""

from functools import cache

import numpy as np

from jaxbez.arrays.batch_last import dot
from jaxbez.curves.bernstein import basis_matrix
from jaxbez.paths.template import chebyshev_nodes
from jaxbez.splines.pieces.bound import NODES_PER_DEGREE, SAFETY
from jaxbez.splines.pieces.chains import extent, norm
from jaxbez.splines.pieces.corners import STOP_SPEED, Runs, start_tangent
from jaxbez.splines.pieces.form import Form
from jaxbez.splines.pieces.joins import Joins, end_derivatives
from jaxbez.splines.pieces.march import Found
from jaxbez.splines.pieces.shortcuts import SLACK

# Where a span is first compared with its piece. Ordinary spans fail here, at next to no cost.
PROBES = np.array([0.21, 0.47, 0.83])

# A join is mended only if its fault is within this many tolerances. Mending a larger one would
# move the pieces on either side out of the tolerance, and their neighbours too.
MENDABLE = 2

# Times that only the spans which fail are given up, before their whole stretch is.
PATIENCE = 3


def near_degree(spans: np.ndarray, form: Form, tolerance: np.ndarray) -> np.ndarray:
    """Which of ``(degree + 1, dimension, spans)`` may lower to a piece within `tolerance`."""
    degree = len(spans) - 1
    gap = basis_matrix(form.degree, PROBES) @ _lowering(degree, form) - basis_matrix(degree, PROBES)
    return norm(gap @ (spans - spans[0]).swapaxes(0, 1)).max(0) <= tolerance


def rounding_of(spans: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """How far each span's piece may miss a condition, and count as meeting it."""
    return SLACK * extent(spans) + noise


def lower_spans(
    runs: Runs, form: Form, wanted: np.ndarray, tolerance: np.ndarray, noise: np.ndarray
) -> tuple[Found, np.ndarray]:
    """A piece for each `wanted` span that the joins and the tolerance allow, and which those are.

    The pieces meet each other, and the source wherever they end, with the form's continuity.
    `wanted`, `tolerance` and `noise`, the rounding of coordinates, have a value for each span.
    """
    chains = runs.chains
    origin = chains.points[0]
    spans = chains.points - origin
    lowered = np.tensordot(_lowering(len(spans) - 1, form), spans, 1)
    slack = rounding_of(spans, noise)
    joins = Joins(chains, form)
    kept = wanted & (joins.source_faults() <= MENDABLE * tolerance + slack)
    for turn in range(PATIENCE + 2):
        pieces, met = joins.mend(lowered, kept, slack)
        met &= _follows_stops(pieces, runs, form, slack)
        error = _distance(spans, pieces)
        failed = kept & ~(met & (error <= tolerance))
        if not failed.any():
            break
        if turn >= PATIENCE:
            stretch = joins.stretches(kept)
            failed = np.isin(stretch, stretch[failed])
        kept = kept & ~failed
    found = Found(chains.owner, chains.low, chains.high, (pieces + origin)[None], error)
    return found.pick(kept), kept


@cache
def _lowering(degree: int, form: Form) -> np.ndarray:
    """The map from a span's control points to those of the nearest piece with the span's ends.

    The piece has as many of the end derivatives as the form asks for and its degree can hold.
    """
    order = min(form.order, (form.degree - 1) // 2)
    ends = np.r_[: order + 1, form.degree - order : form.degree + 1]
    inner = slice(order + 1, form.degree - order)
    ours, theirs = (end_derivatives(each, order) for each in (form.degree, degree))
    matrix = np.zeros((form.degree + 1, degree + 1))
    matrix[ends] = np.linalg.solve(np.vstack(ours)[:, ends], np.vstack(theirs))
    matrix[[0, -1]] = np.eye(degree + 1)[[0, -1]]
    nodes = chebyshev_nodes(NODES_PER_DEGREE * degree)
    values = basis_matrix(form.degree, nodes)
    rest = basis_matrix(degree, nodes) - values @ matrix
    matrix[inner] = np.linalg.pinv(values[:, inner]) @ rest
    return matrix


def _distance(spans: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """A bound on the gap at equal parameters, which is a polynomial, as in `bound`."""
    nodes = chebyshev_nodes(NODES_PER_DEGREE * (len(spans) - 1))
    ours, theirs = (
        basis_matrix(len(each) - 1, nodes) @ each.swapaxes(0, 1) for each in (pieces, spans)
    )
    return SAFETY * norm(ours - theirs).max(0)


def _follows_stops(pieces: np.ndarray, runs: Runs, form: Form, slack: np.ndarray) -> np.ndarray:
    """Which pieces leave the source's stops along its tangents.

    At a run's ends, a handle that is only rounding is put on its end point, in place.
    """
    follows = np.ones(pieces.shape[-1], bool)
    for side, (inward, span) in enumerate(
        ((pieces, runs.chains.first), (pieces[::-1], runs.chains.last))
    ):
        short = span[norm(inward[1] - inward[0])[span] <= slack[span]]
        inward[1][:, short] = inward[0][:, short]
        if form.geometric:
            wanted = runs.stop_tangents[:, side]
            stopped = dot(wanted, wanted) > 0
            turn = norm(start_tangent(inward[..., span], stopped)[0] - wanted)
            size = extent(inward[..., span])
            follows[span] &= ~stopped | ((turn - STOP_SPEED) * size <= slack[span])
    return follows
