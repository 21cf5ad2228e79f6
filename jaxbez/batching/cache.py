"""Where compiled kernels are kept between runs."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """$JAXBEZ_CACHE_DIR, or the user's cache folder."""
    from platformdirs import user_cache_path

    return Path(os.environ.get("JAXBEZ_CACHE_DIR") or user_cache_path("jaxbez"))
