"""SVG documents: find the cubics of their paths, and write quadratics in their place."""
