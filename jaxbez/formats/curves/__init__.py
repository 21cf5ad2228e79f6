"""Files of curves: JSON, JSON Lines, CSV, NPY and NPZ."""
