"""Files to flat arrays and back."""
