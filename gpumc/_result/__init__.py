"""Results: tallies in physical units, and the record of the run that made them."""
