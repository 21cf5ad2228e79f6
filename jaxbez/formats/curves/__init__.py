"""Files of Bézier curves: JSON, JSON Lines, CSV, NPY and NPZ."""
