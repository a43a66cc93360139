"""Finite volumes with several materials. `phifd.schemes.fv` defines the terms and units.

An interface *splits* a cell into two *pieces*. That with the larger a is *stiff*, and has the
cell's unknown. The value of the *soft* one follows from a fit. A flux between pieces of one
material has that material's a, and its share of the face. Any other flux runs along a *line* from
the node, with the materials on it in series. The balances of a cell's pieces are added, so the flux
through the interface between them drops out.

Start with `scheme`. `materials` and `shares` measure where the materials are, and `pieces` decides
which cells are split. `soft` has the fits, `series` the lines, and `account` the integrals.
"""
