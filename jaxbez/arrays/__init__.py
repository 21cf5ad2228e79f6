"""Arithmetic on arrays, which knows no geometry.

Nothing is imported here, so that `ragged` and `plane` load without JAX, as font workers need.
"""
