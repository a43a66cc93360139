"""Finite volumes with several materials. `phifd.schemes.fv` defines the terms and units.

split cell, piece
    An interface splits a cell into two pieces. Their balances are added, so the flux between them
    drops out. A flux between pieces of one material has its a, and its *share* of the face. The
    stiff or only piece of a cell has the cell's own number, and soft ones follow the last cell.
stiff side, soft side
    The piece with the larger a, which has the cell's unknown; and the other, whose value follows
    from a fit. A soft side's row in the assembler is *dependent*: it has no unknown.
contact
    An interface with a resistance, across which u jumps in proportion to the flux.
lumped cell
    One that holds several materials but cannot be split. It has one value.
line
    Any other flux runs along a line from the node, with the materials on it in series. A line that
    crosses a jump, a contact or a named interface is numbered as one more piece, and has a
    dependent row too: its value is that of the piece in which it starts, plus the jumps on the way.
band
    The cells near an interface. All others are treated as if there were one material.

Start with `scheme`. `shares` measures what the materials have of each cell, `pieces` decides which
cells are split, and `division` gives their faces and facets to the pieces. `soft` has the fits,
`balance` the integrals, and `phifd.problem.materials.series` the materials along a line.
"""
