"""The shape fit: curves that are close to their source in shape, whatever their parameters."""
