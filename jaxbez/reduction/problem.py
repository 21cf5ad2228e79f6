"""Moved to `boundary`."""

from jaxbez.reduction.boundary import Place, free_places, with_values

__all__ = ["Place", "free_places", "with_values"]
