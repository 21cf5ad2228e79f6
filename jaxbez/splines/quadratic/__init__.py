"""Cubics to TrueType's quadratic splines."""
