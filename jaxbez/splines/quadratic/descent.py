"""The fit of a given count of pieces: a first guess, and steps that lower the distance.

Each step pairs samples of the spline with their nearest points on the curve, and solves the
least-squares problem for those pairs with the gap along the tangent weighted lightly. The first
and last off-curve points only slide along the end tangents. A single piece has no unknown.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxbez.splines.quadratic.portable import (
    COLUMN,
    ROW,
    SAMPLE,
    Array,
    across,
    constants,
    dot,
    epsilon,
    following,
    matmul,
    namespace,
    once,
    parts,
    previous,
    repeat,
    sweep,
    total,
    transposed,
    unit,
)
from jaxbez.splines.quadratic.target import (
    FOOT_REACH,
    Pieces,
    Spline,
    Target,
    legs_of,
    make_spline,
)

# Where each piece is sampled. The error has at most three lobes a piece, which four samples see.
PLACES = np.array([1, 3, 5, 7]) / 8

# Tangents that meet further off than this, in curve sizes there and back, count as parallel.
FARTHEST_MEETING = 16.0

# The squared error, summed over samples, of moving a point one unit across the curve. It stands
# in for the directions in which an end's point may not move, which keeps the matrices regular.
STIFFNESS = 1.6

# A step moves a point by less than this share of its shorter leg, so legs do not turn round.
TRUST = 0.6

# The shortest first or last leg to start from, as a share of its piece. A zero-length handle
# would otherwise give a zero-length leg, which has no direction.
SHORTEST_LEG = 0.2

# The weight of gaps along the tangent, for each squared radian that the curve turns. Sliding acts
# on the distance only through that turn. More drag slows the gain; less lets steps overshoot.
SLIDING_DRAG = 0.01

# The drag on a straight curve, whose points nothing else holds in place. Near float32's limit.
LEAST_DRAG = 1e-5


class Descent(NamedTuple):
    """How each curve's fit proceeds. With a `drag` of 1 and no `follow`, it is least squares."""

    steps: Array
    drag: Any = 0  # The least weight of gaps along the tangent, up to 1.
    follow: Any = 1  # 1 if the steps may change the pairing, or else 0.
    short_leg: Any = 1  # An outer leg may start this short, if `SHORTEST_LEG` is longer.
    handle_share: Any = 0  # If above 0, the outer legs start as this share of the curve's handles.


class Fit(NamedTuple):
    """Off-curve points, and the error near them, factored from the first piece to the last."""

    off_curve: Array
    t: Array  # The curve's parameters that are paired with `PLACES` of each piece.
    stiffness: Array  # The cost of moving a point, once earlier points have adapted.
    response: Array  # If the next point moves by x, this one best moves by −response · x.


def descend(
    target: Target,
    pieces: Pieces,
    descent: Descent,
    t: Array | None = None,
    most_steps: int | None = None,
) -> Fit:
    """`t` is a pairing to start from. `most_steps` fixes the loop's length, for gradients."""
    xp = namespace(target.end)
    outward = once(xp.where(pieces.first, target.leaving, -target.arriving))
    guess = once(_first_guess(target, pieces, descent, outward))
    if t is None:
        t = xp.minimum((pieces.index + constants(PLACES, SAMPLE, guess)) / pieces.count, 1)
    identity = _identity(guess)
    # Projects each point's move onto the directions that it may take.
    free = once(xp.where(pieces.first | pieces.last, outward * transposed(outward), identity))
    drag = once(xp.maximum(descent.drag, _natural_drag(target)))

    def step(off_curve: Array, t: Array, *_: Array) -> Fit:
        spline = make_spline(off_curve, target.end, pieces)
        points = spline.at(constants(PLACES, SAMPLE, t))
        t = target.toward_foot(points, t, FOOT_REACH * descent.follow / pieces.count)
        velocity, noise = target.at(t, 1), epsilon(t) ** 2
        # A gap g costs g·g − (g·r)², so this tangent r is a little shorter than 1.
        r = once(velocity * once(xp.sqrt((1 - drag + noise) / (dot(velocity, velocity) + noise))))
        equations = _normal_equations(pieces, once(across(points - target.at(t), r)), r)
        move, stiffness, response = _solve(pieces, free, *equations)
        return Fit(off_curve + move * _trusted(move, spline), t, stiffness, response)

    still = xp.zeros_like(free)
    start = Fit(guess, t, still + STIFFNESS * identity, still)
    if len(guess) == 1:
        return start
    steps = xp.where(pieces.count > 1, descent.steps, 0)
    return Fit(*repeat(step, tuple(start), steps, most_steps))


def _identity(like: Array) -> Array:
    return constants(np.eye(like.shape[ROW]), ROW, like)


def _first_guess(target: Target, pieces: Pieces, descent: Descent, outward: Array) -> Array:
    """Each piece takes an equal share of the curve's parameter, and the outer two its tangents."""
    xp, width = namespace(outward), 1 / pieces.count
    middle = once((xp.minimum(pieces.index, pieces.count - 1) + 0.5) * width)
    even = once(target.at(middle) - width * width / 8 * target.at(middle, 2))
    anchor, handle = xp.where(pieces.first, 0, target.end), xp.where(pieces.first, *target.handles)
    velocity = target.at(middle, 1)
    shortest = xp.minimum(SHORTEST_LEG * width * dot(velocity, unit(velocity)), handle)
    leg = xp.maximum(dot(even - anchor, outward), xp.minimum(shortest, descent.short_leg))
    leg = once(xp.where(descent.handle_share > 0, descent.handle_share * handle, leg))
    guess = xp.where(pieces.first | pieces.last, anchor + leg * outward, even)
    return xp.where(pieces.count > 1, guess, once(_one_piece(target)))


def _one_piece(target: Target) -> Array:
    """The off-curve point where the end tangents meet.

    Where they do not meet near the curve, the quadratic passes through the curve's middle.
    """
    xp, chord, a, b = namespace(target.end), target.end, target.leaving, target.arriving
    aside = across(b, a)
    squared_sine = dot(aside, aside)
    crossing = squared_sine > 1e-4 * epsilon(squared_sine)
    back = once(dot(across(chord, a), aside) / xp.where(crossing, squared_sine, 1))
    ahead = dot(chord - back * b, a)
    size = sum(dot(leg, leg) for leg in legs_of(target.points))
    near = xp.square(ahead + back) < FARTHEST_MEETING**2 * size
    meet = crossing & near & (ahead > 0) & (back > 0)
    # A coordinate that a tangent does not change is kept to the bit.
    point = xp.where(b == 0, chord, ahead * a)
    return xp.where(meet, point, xp.where(crossing, 2 * target.powers[0] - chord / 2, chord / 2))


def _natural_drag(target: Target) -> Array:
    """The least drag that keeps the steps steady, from the angle through which the curve turns."""
    direction, legs = once(unit(target.end)), legs_of(target.points)
    size = sum(dot(leg, leg) for leg in legs)
    aside = sum(dot(part, part) for part in (across(leg, direction) for leg in legs))
    return SLIDING_DRAG * aside / (size + epsilon(direction) ** 2) + LEAST_DRAG


def _normal_equations(pieces: Pieces, pull: Array, r: Array) -> tuple[Array, Array, Array]:
    """For each off-curve point: the error's curvature, its coupling to the next, and its slope."""
    xp, u = namespace(r), constants(PLACES, SAMPLE, r)
    # The weights, in each sample, of the off-curve points before and after its piece's own.
    before = xp.where(pieces.first, 0, xp.square(1 - u) / 2)
    after = xp.where(pieces.last, 0, u * u / 2)
    own = 2 * u * (1 - u) + before + after
    metric = _identity(r) - r * transposed(r)

    def summed(weights: Array, values: Array) -> Array:
        return once(total(weights * values, SAMPLE))

    def from_next(weights: Array, values: Array) -> Array:
        return xp.where(pieces.last, 0, following(summed(weights, values)))

    # A piece's weak coupling of its two neighbours goes onto their diagonals. That leaves a
    # tridiagonal system, shortens the step a little, and does not move the optimum.
    both = before + after
    curvature = summed(own * own, metric) + previous(summed(after * both, metric))
    curvature = curvature + from_next(before * both, metric)
    coupling = summed(own * after, metric) + from_next(own * before, metric)
    slope = summed(own, pull) + previous(summed(after, pull)) + from_next(before, pull)
    return once(curvature), once(coupling), once(slope)


def _solve(
    pieces: Pieces, free: Array, curvature: Array, coupling: Array, slope: Array
) -> tuple[Array, Array, Array]:
    """Block Thomas elimination: each point's move, and its `Fit.stiffness` and `Fit.response`."""
    xp = namespace(free)
    diagonal = matmul(free, once(matmul(curvature, free))) + STIFFNESS * (_identity(free) - free)
    coupling = matmul(free, once(matmul(coupling, following(free))))

    def eliminate(carried: tuple[Array, Array], *equation: Array) -> Any:
        stiffness, coupling, right = equation[0] - carried[0], equation[1], equation[2] - carried[1]
        inverse, back = _inverse(once(stiffness)), transposed(coupling)
        response, move = once(matmul(inverse, coupling)), once(matmul(inverse, right))
        return (matmul(back, response), matmul(back, move)), (move, stiffness, response)

    def substitute(later: Array, move: Array, response: Array) -> Any:
        move = move - matmul(response, later)
        return move, (move,)

    nothing = xp.zeros_like(diagonal[:1]), xp.zeros_like(slope[:1])
    equations = diagonal, coupling, -matmul(free, slope)
    move, stiffness, response = sweep(eliminate, nothing, equations)
    (move,) = sweep(substitute, nothing[1], (move, response), reverse=True)
    return once(matmul(free, move)), stiffness, response


def _inverse(matrix: Array) -> Array:
    """Of a symmetric matrix, by Gauss–Jordan. A pivot that is lost in rounding gives zeros."""
    xp, swept = namespace(matrix), matrix
    for i, axis in enumerate(parts(_identity(matrix) > 0, COLUMN)):
        diagonal = (slice(None), slice(None), slice(i, i + 1), slice(i, i + 1))
        kept = swept[diagonal] > 2 * epsilon(matrix) * abs(matrix[diagonal])
        inverse = xp.where(kept, 1 / xp.where(kept, swept[diagonal], 1), 0)
        line = xp.where(axis, -1, swept[:, :, :, i : i + 1])
        swept = xp.where(axis | transposed(axis), 0, swept) - line * transposed(line) * inverse
        swept = once(swept)
    return -swept


def _trusted(move: Array, spline: Spline) -> Array:
    """The share of each move to make."""
    xp, head, tail = namespace(move), spline.head, spline.tail
    room = TRUST**2 * xp.minimum(dot(head, head), dot(tail, tail)) + epsilon(move) ** 2
    return once(1 / xp.sqrt(xp.maximum(dot(move, move) / room, 1)))
