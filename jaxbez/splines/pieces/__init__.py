"""Any curve to the fewest Bézier pieces of a lower degree within a tolerance."""
