"""One Bézier curve: its basis, evaluation, tangents and errors, and the checks of arguments."""
