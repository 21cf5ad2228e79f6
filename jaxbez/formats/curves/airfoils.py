"""What airfoil files add to a table of points: remarks round it, and an order of their own.

Selig's format has a title, then x and y from the trailing edge over the nose and back. Lednicer's
has a title, the counts of points on the two surfaces, and then each surface from the nose.
"""

import re

import numpy as np

# This many points shaped like an airfoil are measured ones, under no header or under x/c.
AIRFOIL_POINTS = 15

_NUMBER = r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?"
_ROW = re.compile(rf"\s*{_NUMBER}\s+{_NUMBER}\s*")
# The second line of a file for MSES: the bounds of its grid.
_BOUNDS = re.compile(rf"(\s*{_NUMBER}\s){{4,5}}\s*")
# What may be a damaged row has no word, and: a fraction in its first two cells; or a number first
# and a digit in its second cell; or two numbers parted by a tab.
_DAMAGED = re.compile(
    r"(?i)(?!.*[a-z]{2})(\s*(\S+\s+)?\S*[.,]\d|\s*[-+−\d]\S*\s+\S*\d|.*\d\t[-+−]?\d)"
)
_NOTE = re.compile(r"(?i).*[a-z]{2}|(?!\s*[-+−]?\d+(\s|$)|.*[.,]\d)")
_NO_VALUE = re.compile(r"(?i)\s*(\S+\s+)?-?(nan|inf|n/a|null)\b")


def without_remarks(lines: list[str], on_curve: bool) -> list[str]:
    """The lines, blank above two columns of numbers, and without the notes below them."""
    rows = [index for index, line in enumerate(lines) if _ROW.fullmatch(line)]
    if len(rows) < (2 if on_curve else AIRFOIL_POINTS):
        return lines

    notes = next((i for i in range(rows[-1] + 1, len(lines)) if _is_note(lines[i])), len(lines))
    head = ["\n" if _is_title(line) else line for line in lines[: rows[0]]]
    if rows[0] > 1 and _BOUNDS.fullmatch(head[-1]):
        head[-1] = "\n"
    return head + lines[rows[0] : notes]


def _is_title(line: str) -> bool:
    return not (_DAMAGED.match(line) or _NO_VALUE.search(line))


def _is_note(line: str) -> bool:
    """Whether it has a word, or else neither starts with a number nor has a fraction."""
    return bool(line.strip() and _NOTE.match(line)) and not _NO_VALUE.search(line)


def is_airfoil(points: np.ndarray, title: str) -> bool:
    """Whether these are a thin outline's two surfaces, in Selig's order or Lednicer's."""
    if points.shape[1] != 2 or len(points) < AIRFOIL_POINTS:
        return False
    if points[0].sum() == len(points) - 1 or re.search("(?i)naca|foil|profil", title):
        return True  # Lednicer's first row counts the points of each surface.
    (chord, height), steps = np.ptp(points, axis=0), np.diff(points[:, 0])
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return turns == 1 and height < chord / 2 and abs(points[-1, 0] - points[0, 0]) < chord / 50


def starts_at_tail(points: np.ndarray) -> bool:
    """Whether an outline starts at the end of a unit chord, or ends in a wedge with its start."""
    out, back = points[1] - points[0], points[-2] - points[-1]
    wedge = out @ back > np.linalg.norm(out) * np.linalg.norm(back) / 2
    return bool(wedge or np.allclose([points[:, 0].min(), points[0, 0]], [0, 1], atol=0.01))


def join_surfaces(points: np.ndarray, lines: list[int], as_given: bool) -> np.ndarray | None:
    """Two surfaces in Lednicer's order as one outline in Selig's; None for any other table.

    With `as_given` the points keep their order, unless counts lead them.
    """
    if points.shape[1] != 2 or len(points) < 6:
        return None
    counts, rest = points[0], points[1:]
    counted = (counts == counts.round()).all() and counts.min() > 1
    cut = _second_surface(rest) if counted else 0
    if cut and counts.tolist() != [cut, len(rest) - cut]:
        raise ValueError(
            f"line {lines[0]} counts {counts[0]:g} and {counts[1]:g} points, but the airfoil's "
            f"surfaces have {cut} and {len(rest) - cut}"
        )
    if not cut:
        rest, cut = points, 0 if as_given else _second_surface(points)
    return np.vstack([rest[:cut][::-1], rest[cut:]]) if cut else None


def _second_surface(points: np.ndarray) -> int:
    """Where x jumps back over the chord to start again at the nose, or 0 if it is not so."""
    chord, steps = np.ptp(points[:, 0]), np.diff(points[:, 0])
    back = np.flatnonzero(steps < -chord / 50) + 1
    if len(back) != 1 or not 1 < back[0] < len(points) - 1 or steps.min() > -0.9 * chord:
        return 0
    return int(back[0]) if np.abs(points[back[0]] - points[0]).max() < chord / 20 else 0
