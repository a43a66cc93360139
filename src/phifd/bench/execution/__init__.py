"""Jobs of runs, and the supervised processes that measure them."""
