"""Moved to `implicit`."""

from jaxbez.arrays.implicit import partial_jvp, root_tangent

__all__ = ["partial_jvp", "root_tangent"]
