"""Fit a spline of a given count of pieces, and put its off-curve points on a grid.

Each step pairs samples of the spline with their nearest points on the curve, and solves the
least-squares problem for those pairs with the gap along the tangent weighted lightly. The first
and last off-curve points only slide along the end tangents. A single piece has no unknown.

The last step's factored equations then tell what each rounding adds to the spline's error, so a
grid point is chosen for that and not for being nearest.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxbez.splines.quadratic.portable import (
    COLUMN,
    ROW,
    SAMPLE,
    Array,
    across,
    clip,
    constants,
    dot,
    epsilon,
    following,
    matmul,
    max_along,
    namespace,
    once,
    parts,
    previous,
    repeat,
    scan,
    sum_along,
    transposed,
    unit,
    where_needed,
)
from jaxbez.splines.quadratic.target import FOOT_REACH, Pieces, Spline, Target, legs_of, make_spline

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

# The *drag* is the weight of gaps along the tangent: this much for each squared radian that the
# curve turns, since only on a bend does sliding along it change the distance. More needs more
# steps; less lets them overshoot.
SLIDING_DRAG = 0.01

# The drag on a straight curve, whose points nothing else holds in place. Near float32's limit.
LEAST_DRAG = 1e-5

# The outer legs of `Method.short_legs`, in tolerances. They add up to that much to the error.
SHORT_LEG = 0.05

# Where the box round the off-curve points has its open sides: beyond any point that could pass
# the distance check, for a curve of size 1.
OPEN_SIDE = 16.0

# Grid steps tried along the curve's direction. Sliding costs little error, and one of seven
# places nearly always lies within a tenth of a step of the tangent.
SLIDES = np.array([0, -1, 1, -2, 2, -3, 3])

# A slide's steepest coordinate is ±1, but for the rounding of a division.
STEEPEST = 0.9999


class Method(NamedTuple):
    """How a fit is made. These are numbers for each curve, so all share one compilation."""

    steps: Any = 1
    follow: Any = 1  # 1 to pair nearest points, 0 to keep the pairing that the fit starts from.
    drag: Any = 0  # The least weight of gaps along the tangent. At 1 it is plain least squares.
    kink_cost: Any = 20  # Squared grid steps, for each radian that rounding turns an end tangent.
    short_legs: Any = 0  # 1 to let the spline start and stop as slowly as its cubic does.
    handle_share: Any = 0  # If above 0, the outer legs start as this share of the curve's handles.
    tangents_first: Any = 0  # 1 to let a point on an end tangent pass the other end's extreme.


class Fit(NamedTuple):
    """Off-curve points, and the error near them, factored from the first piece to the last."""

    off_curve: Array
    t: Array  # The curve's parameters that are paired with `PLACES` of each piece.
    stiffness: Array  # The cost of moving a point, once earlier points have adapted.
    response: Array  # If the next point moves by x, this one best moves by −response · x.


def fit_and_round(
    target: Target,
    pieces: Pieces,
    method: Method,
    tolerance: Array,
    grid: Array | None,
    t: Array | None = None,
    most_steps: int | None = None,
) -> Fit:
    """The fit, kept within its cubic's extremes, and rounded where `grid` is above 0."""
    xp = namespace(tolerance)
    short_leg = xp.maximum(SHORT_LEG * tolerance, 0 if grid is None else grid)
    short_leg = xp.where(method.short_legs > 0, short_leg, 1)
    fit = descend(target, pieces, method, most_steps, t, short_leg)
    box = _extreme_box(target, pieces, method.tangents_first > 0)
    off_curve = clip(fit.off_curve, *box)
    if grid is not None:
        step = xp.where(grid > 0, grid, 1)
        off_curve = where_needed(
            grid > 0, lambda: _to_grid(target, pieces, fit, box, step, method.kink_cost), off_curve
        )
    return fit._replace(off_curve=off_curve)


def descend(
    target: Target,
    pieces: Pieces,
    method: Method,
    most_steps: int | None,
    t: Array | None = None,
    short_leg: Any = 1,
) -> Fit:
    """`most_steps` fixes the loop's length, for gradients. `t` is a pairing to start from.

    An outer leg may start as short as `short_leg`, where `SHORTEST_LEG` would make it longer.
    """
    xp = namespace(target.end)
    outward = once(xp.where(pieces.first, target.leaving, -target.arriving))
    guess = once(_first_guess(target, pieces, outward, short_leg, method.handle_share))
    if t is None:
        t = xp.minimum((pieces.index + constants(PLACES, SAMPLE, guess)) / pieces.count, 1)
    identity = _identity(guess)
    # Projects each point's move onto the directions that it may take.
    free = once(xp.where(pieces.first | pieces.last, outward * transposed(outward), identity))
    drag = once(xp.maximum(method.drag, _natural_drag(target)))

    def step(off_curve: Array, t: Array, *_: Array) -> Fit:
        spline = make_spline(off_curve, target.end, pieces)
        points = spline.at(constants(PLACES, SAMPLE, t))
        t = target.toward_foot(points, t, FOOT_REACH * method.follow / pieces.count)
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
    steps = xp.where(pieces.count > 1, method.steps, 0)
    return Fit(*repeat(step, tuple(start), steps, most_steps))


def _identity(like: Array) -> Array:
    return constants(np.eye(like.shape[ROW]), ROW, like)


def _first_guess(
    target: Target, pieces: Pieces, outward: Array, short_leg: Any, share: Any
) -> Array:
    """Each piece takes an equal share of the curve's parameter, and the outer two its tangents."""
    xp, width = namespace(outward), 1 / pieces.count
    middle = once((xp.minimum(pieces.index, pieces.count - 1) + 0.5) * width)
    even = once(target.at(middle) - width * width / 8 * target.at(middle, 2))
    anchor, handle = xp.where(pieces.first, 0, target.end), xp.where(pieces.first, *target.handles)
    velocity = target.at(middle, 1)
    shortest = xp.minimum(SHORTEST_LEG * width * dot(velocity, unit(velocity)), handle)
    leg = xp.maximum(dot(even - anchor, outward), xp.minimum(shortest, short_leg))
    leg = once(xp.where(share > 0, share * handle, leg))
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
        return once(sum_along(weights * values, SAMPLE))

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
    move, stiffness, response = scan(eliminate, nothing, equations)
    (move,) = scan(substitute, nothing[1], (move, response), reverse=True)
    return once(matmul(free, move)), stiffness, response


def _inverse(matrix: Array) -> Array:
    """Of a symmetric matrix, by Gauss–Jordan. A pivot that is lost in rounding gives zeros.

    `arrays.solves.invert` does the same, but needs JAX.
    """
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


def _extreme_box(target: Target, pieces: Pieces, tangents_first: Array) -> tuple[Array, Array]:
    """Bounds on off-curve points: closed on each side where the cubic's extreme is an end."""
    xp = namespace(target.end)

    def lower(end: Array, *heights: Array) -> Array:
        rising = heights[0] <= heights[3]
        lowest, *rest = (
            xp.where(rising, *pair) for pair in zip(heights, heights[::-1], strict=True)
        )
        a, b, c = (height - lowest for height in rest)
        # The height above the lower end is t·(3a(1−t)² + 3b·t(1−t) + c·t²).
        stays_above = (a >= 0) & ((b >= 0) | (3 * b * b <= 4 * a * c))
        far = pieces.last & (heights[0] < heights[3]) | pieces.first & (heights[0] > heights[3])
        return once(xp.where(stays_above & ~(far & tangents_first), xp.minimum(0, end), -OPEN_SIDE))

    mirrored = (-point for point in target.points)
    return lower(target.end, *target.points), -lower(-target.end, *mirrored)


def _to_grid(
    target: Target,
    pieces: Pieces,
    fit: Fit,
    box: tuple[Array, Array],
    grid: Array,
    kink_cost: Array,
) -> Array:
    """Round from each spline's last point to its first, each point making up for the one after.

    `grid` is a power of two. The points stay in the `box`, a lower and an upper corner.
    """
    xp, steps = namespace(grid), 1 / grid
    end, points, *box_in_steps = (each * steps for each in (target.end, fit.off_curve, *box))
    slides = constants(SLIDES, SAMPLE, grid)

    def choose(shift: Array, *entries: Array) -> Any:
        point, slide, low, high, stiffness, response, first, last = entries
        ideal = once(point - xp.where(last, 0, matmul(response, shift)))
        # Start where the line through the ideal point meets a grid line of its steepest axis.
        to_lines = (xp.floor(ideal + 0.5) - ideal) * slide
        lead = max_along(xp.where(abs(slide) > STEEPEST, to_lines, -1), ROW)
        tried = once(clip(xp.floor(once(ideal + lead * slide + 0.5) + slides * slide), low, high))
        kinks = xp.where(first, _turn(tried, target.leaving), 0)
        kinks = kinks + xp.where(last, _turn(end - tried, target.arriving), 0)
        moves = tried - ideal
        costs = parts(once(dot(moves, matmul(stiffness, moves)) + kink_cost * kinks), SAMPLE)
        least, chosen = costs[0], tried[:, :1]
        for cost, other in zip(costs[1:], parts(tried, SAMPLE)[1:], strict=True):
            least, chosen = xp.minimum(least, cost), xp.where(cost < least, other, chosen)
        return chosen - point, (chosen,)

    slide = _slide(target, pieces, fit.off_curve)
    entries = points, slide, *box_in_steps, fit.stiffness, fit.response, pieces.first, pieces.last
    return scan(choose, xp.zeros_like(end), entries, reverse=True)[0] * grid


def _slide(target: Target, pieces: Pieces, off_curve: Array) -> Array:
    """The direction in which a point is cheap to move, one step long on its steepest axis."""
    xp, spline = namespace(off_curve), make_spline(off_curve, target.end, pieces)
    # A single piece slides along the tangent that has more to lose from being turned.
    sizes = abs(target.leaving), abs(target.arriving)
    upright = [max_along(size, ROW) == sum_along(size, ROW) for size in sizes]
    head_is_shorter = dot(spline.head, spline.head) < dot(spline.tail, spline.tail)
    by_head = xp.where(upright[0] == upright[1], head_is_shorter, upright[0])
    direction = xp.where(pieces.last, target.arriving, spline.after - spline.before)
    direction = once(xp.where(pieces.first & (~pieces.last | by_head), target.leaving, direction))
    return direction / xp.maximum(max_along(abs(direction), ROW), epsilon(direction) ** 2)


def _turn(leg: Array, tangent: Array) -> Array:
    """About the angle from `tangent` to `leg`; huge if it points back, 0 if there is no tangent."""
    xp, along, aside = namespace(leg), dot(leg, tangent), across(leg, tangent)
    angle = xp.sqrt(dot(aside, aside)) / xp.maximum(along, 1e-3)
    return xp.where(along > 0, angle, angle + 1e3) * dot(tangent, tangent)
