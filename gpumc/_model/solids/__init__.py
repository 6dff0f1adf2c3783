"""The tables of `[[geometry.solids]]`."""
