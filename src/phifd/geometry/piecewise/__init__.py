"""Functions that are smooth in pieces, whose edges may lie anywhere between the nodes.

`function` finds the edges, `cubature` integrates up to them, and `thin` measures the pieces that
are too narrow for a grid. Points, and the low and high corners of boxes, are arrays (dim, count).
"""
