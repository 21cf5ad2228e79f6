"""`cache_folder` under its former name."""

from jaxbez.batching.kernel_store import cache_folder

__all__ = ["cache_folder"]
