"""Which trial each curve gets next, until one meets its tolerance.

A wrong guess here costs time or pieces, and never the tolerance. Lengths are in units of the
curve's size. Errors have the shape ``(masters, *batch)``; a lone cubic is one master.
"""

from typing import Any, NamedTuple

from jaxbez.splines.quadratic.bound import SLACK, may_be_straight
from jaxbez.splines.quadratic.portable import PIECE, Array, clip, dot, namespace, parts
from jaxbez.splines.quadratic.trial import PLAIN, QUICK, STRAIGHT, STRAIGHTER, THOROUGH

MAX_PIECES = 500

# A quick trial within this many tolerances earns a thorough one. More finds little, slowly.
NEAR_MISS = 1.5

# Most curves of a font need no more pieces than this. The rest are rare enough for more work.
FEW = 3

# At equal parameters, n pieces err by at least this share of the third difference, over n³.
PLAIN_ERROR = 0.04

# Below this many grid steps the rounding sets the error, and further pieces cannot lower it.
GRID_FLOOR = 0.25

# Of two splines that both miss, the one with more pieces must err this much less to be kept.
WORTH_A_PIECE = 0.95

# A spline's score is lower if it is better. Beyond the tolerance it is the distance in tolerances,
# doubled if the shape is lost too, up to WORST. Within it, a lost shape scores OUT_OF_SHAPE.
OUT_OF_SHAPE, WORST = 0.5, 1e30
# A finer tolerance than this, which no spline meets, would give them all the worst score.
FINEST = 1e-20

# float32 is twice as fast. It serves wherever its `SLACK` takes under this share of the tolerance,
# which costs next to no points. In fonts that is every curve under 16,384 units long.
SLACK_SHARE = 0.04
# For that choice a tolerance counts as this many grid steps at most, so float32 resolves the grid.
COARSEST = 16

# A tolerance above this many times a curve's size says no more, and could overflow float32.
LOOSEST = 1e6

# The share of each tolerance that is kept back for roundings outside the kernels.
MARGIN = 2.0**-20


def float32_serves(tolerance: Array, grid: Array | None) -> Array:
    """Whether a curve's trials may be made in float32."""
    finest = tolerance if grid is None else namespace(grid).minimum(tolerance, COARSEST * grid)
    return SLACK_SHARE * finest >= SLACK * 2.0**-23


class Goal(NamedTuple):
    """What the search can expect of each curve."""

    aim: Array  # The tolerance, or the error that the rounded ends alone cause, if that is more.
    reachable: Array  # The error that more pieces can bring it down to.
    plain_count: Array  # The fewest pieces that could do at equal parameters.
    straight: Array


class Progress(NamedTuple):
    """Where each curve's search stands. All are floats."""

    count: Any  # Of its next trial or, once it is done, of its last.
    method: Any
    done: Any
    miss: Any  # The least error at this count, in units of `Goal.reachable`.
    best_count: Any
    best_method: Any
    best_score: Any


START = Progress(1, QUICK, 0, WORST, 0, QUICK, 2 * WORST)


def by_column(points: Array) -> Array:
    """``(masters, count, d, *batch)`` with a kernel's axes, and the masters as columns."""
    return namespace(points).moveaxis(points, 0, 2)[:, None]


def make_goal(curves: Array, tolerance: Array, grid: Any, eps: float) -> Goal:
    """For ``curves (masters, 5, d, *batch)`` and trials in a float type with this `eps`."""
    xp, noise = namespace(curves), 2 * SLACK * eps
    a, b, c, d, end = parts(by_column(curves), PIECE)
    moved = xp.sqrt(xp.maximum(dot(a, a), dot(end - d, end - d)))[0, 0, 0]
    aim = xp.where(moved > tolerance, moved * (1 + noise) + noise, tolerance)
    reachable = xp.maximum(aim, xp.maximum(noise, GRID_FLOOR * grid))
    third = d - a + 3 * (b - c)
    cube = (PLAIN_ERROR * xp.sqrt(dot(third, third))[0, 0, 0] / reachable).max(axis=0)
    plain_count = xp.ceil(_cube_root(clip(cube, 1, MAX_PIECES**3)))
    straight = may_be_straight([a, b, c, d], end, aim[None, None, None])[0, 0, 0, 0]
    return Goal(aim, reachable, plain_count, straight)


def _cube_root(cube: Array) -> Array:
    """To 1%, from square roots: a library's own differs in its last bit between processors."""
    sqrt, root = namespace(cube).sqrt, cube
    for _ in range(4):
        root = sqrt(sqrt(root * cube))
    return (2 * root + cube / (root * root)) / 3


def suitable_methods(goal: Goal, count: Array, near_miss: Any) -> dict[int, Array]:
    """Whether each method after the quick one is worth trying at this count."""
    return {
        STRAIGHT: goal.straight & (count <= 2),
        STRAIGHTER: goal.straight & (count == 2),
        THOROUGH: near_miss & (count > 1) | (count > FEW),
        PLAIN: (count >= goal.plain_count) & (count > 1),
    }


def advance(
    progress: Progress, goal: Goal, errors: Array, keeps_shape: Array, most: int = MAX_PIECES
) -> Progress:
    """The progress after a trial. The spline of the trial that leaves a curve done is its result.

    A curve that runs out of trials repeats the one with the best score.
    """
    xp, (count, method, _, miss, best_count, best_method, best_score) = namespace(errors), progress
    near = (errors <= goal.aim).all(axis=0)
    done = near & keeps_shape | (count == best_count) & (method == best_method)
    far = xp.minimum((errors / xp.maximum(goal.aim, FINEST)).max(axis=0), WORST / 2)
    score = xp.where(near, OUT_OF_SHAPE, xp.where(keeps_shape, far, 2 * far))
    better = score < WORTH_A_PIECE * best_score
    best_count = xp.where(better, count, best_count)
    best_method = xp.where(better, method, best_method)
    miss = xp.minimum(miss, (errors / goal.reachable).max(axis=0))

    next_method = xp.zeros_like(method) + QUICK
    for later, suits in reversed(suitable_methods(goal, count, miss < NEAR_MISS).items()):
        next_method = xp.where(suits & (method < later), later, next_method)
    # The error hardly ever falls faster than the fourth power of the count.
    leap = xp.where(count > FEW, xp.floor(count * xp.sqrt(xp.sqrt(miss / NEAR_MISS))), 0)
    more = clip(xp.minimum(leap, goal.plain_count), count + 1, most)
    stays = next_method > QUICK
    # Equal parameters always do within a few times their least count, unless the grid forbids.
    ran_out = ~stays & (count >= xp.minimum(2.3 * goal.plain_count + 4, most))
    return Progress(
        xp.where(done | stays, count, xp.where(ran_out, best_count, more)),
        xp.where(done, method, xp.where(ran_out, best_method, next_method)),
        done.astype(count.dtype),
        xp.where(stays, miss, WORST),
        best_count,
        best_method,
        xp.where(better, score, best_score),
    )
