"""Warnings that a solution may be far off: unresolved shapes, thin things, unbalanced fluxes."""
