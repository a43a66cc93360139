"""The immersed interface method: wide stencils whose ghosts are eliminated, edge by edge.

regions      the materials of the nodes, and their smooth coefficients
crossings    where the boundary and interfaces cut the edges, and the conditions there
ghosts       the values beyond each crossing, as linear forms in u, f and its datum
scheme       the rows, with the ghosts substituted
corners      the singular functions of corners in 2D
"""
