"""One curve to several pieces: fixed-shape kernels, and the host loops that drive them."""
