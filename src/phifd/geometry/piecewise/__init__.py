"""Functions that are smooth in pieces, whose breaks may lie anywhere between the nodes.

A *break* is a surface on which the function jumps or bends, as a breakpoint is in one dimension.
`function` finds the breaks, `cubature` integrates up to them, and `thin` measures the pieces that
are too narrow for a grid. Points, and the low and high corners of boxes, are arrays (dim, count).
"""
