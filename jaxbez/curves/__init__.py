"""Bézier curves as JAX arrays: basis, evaluation, errors and distances. All pure."""
