"""`while_pending` under its former name."""

from jaxbez.batching.program import while_pending

__all__ = ["while_pending"]
