"""Cubics to TrueType's quadratic splines, with the fewest pieces within a tolerance.

A `trial` makes a spline with a given count of pieces (`fit`) and proves its distance (`bound`);
`masters` does so for cubics that must interpolate. The `schedule` says which trial a curve gets
next. The kernels are written once, for NumPy and JAX alike (`portable`). `search` runs them from
the host: on XLA a `first_pass`, then `rounds` for the curves that are no `repeats` of others.
`within` runs them inside a JAX program.
"""
