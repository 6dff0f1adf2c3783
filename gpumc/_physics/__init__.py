"""Physical data, in host arrays of float64."""
