"""Splines in DXF drawings."""
