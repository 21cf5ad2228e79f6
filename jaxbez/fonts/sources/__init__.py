"""Font sources: cubic UFO masters and design spaces to quadratic ones, point by point."""
