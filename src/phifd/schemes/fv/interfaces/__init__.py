"""Finite volumes with several materials. `phifd.schemes.fv` defines the other terms and the units.

split cell, stiff side, soft side
    An interface splits a cell into two sides. The *stiff* one has the larger a, and the cell's
    unknown. Their balances are added, so the flux between them drops out. Each side has its own
    fluxes through the cell's faces and facets, with its a and its fraction of their area. Behind a
    poor contact, the soft side's balance joins a soft neighbour's instead, and that flux stays.
near cell
    One that an interface may cut, or a neighbour of such a cell. It counts as irregular. All
    others are *far*.
unsplit cell
    One that holds several materials but cannot be split. It has one value.
series flux
    A flux that cannot be divided among sides, as out of an unsplit cell. It runs straight from the
    node, through the materials on its way in series.
contact, named interface
    A contact is an interface with a resistance, across which u jumps in proportion to the flux. An
    interface is *named* if the user has listed it in `interfaces`. Its flux is then reported.
ghost
    A value at a node that is no unknown, but follows from them, as in the ghost fluid method. It
    has a row, whose balance is added to that of an unknown. Each soft side has a ghost, from a fit.
    A series flux gets one too if it crosses a jump, a contact or a named interface. That ghost is
    u at the node where the flux starts, plus the jumps that it crosses.

Start with `scheme`. `fractions` measures each material's share of each cell, `split_cells`
decides which cells are split, and `division` gives the fluxes to their sides. `soft` has the fits,
`totals` the integrals, and `phifd.problem.materials.series` the materials in series.
"""
