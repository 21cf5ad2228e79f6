"""Cubics to TrueType's quadratic splines, with the fewest pieces within a tolerance.

A `trial` fits a spline with a given count of pieces (`descent`), puts it on the grid (`rounding`)
and proves its distance (`bound`). The `schedule` says which trial a curve gets next. Those modules
are written once, for NumPy and JAX alike (`portable`). `search` runs them from the host in
`rounds`, on XLA after a `first_pass`; `within` runs them inside a JAX program.
"""
