"""What a conversion is asked for, and what it assumes of the build that follows."""

from typing import Any, NamedTuple

# The default of cu2qu and ufo2ft, in em.
DEFAULT_TOLERANCE = 0.001


class Settings(NamedTuple):
    """The same for every route.

    Attributes:
        reverse: Turn every contour round.
        mixed: A cubic that needs more than one quadratic stays a cubic.
        rounded: Put splines on whole units, and hold the tolerance in a font compiled from them,
            even once a variable font has stored its deltas.
        infers_deltas: Whether the build optimises `gvar`. None allows for either.
        drops_implied: Whether the build drops on-curve points that lie midway between off-curve
            ones. None allows for either.
        stored: Keep the compiled kernels on disk, as the commands do.
        device: As for `to_quadratic`, but None chooses by each family's size.
        enlarged: Hold the tolerance under components and COLRv1 paints that enlarge a glyph.
    """

    reverse: bool = False
    mixed: bool = False
    rounded: bool = False
    infers_deltas: bool | None = None
    drops_implied: bool | None = None
    stored: bool = False
    device: Any = None
    enlarged: bool = False
