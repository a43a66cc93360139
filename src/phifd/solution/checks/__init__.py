"""Warnings that a solution may be far off: what the grid misses, and unbalanced fluxes."""
