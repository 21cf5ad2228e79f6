"""Moved to `boundary`."""

from jaxbez.reduction.boundary import least_speed

__all__ = ["least_speed"]
