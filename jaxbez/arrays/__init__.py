"""Arithmetic on arrays, which knows nothing of curves.

Nothing is imported here, so that `plane`, `ragged` and `sums` load without JAX, for work on NumPy.
"""
