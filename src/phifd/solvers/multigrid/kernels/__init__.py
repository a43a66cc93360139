"""The multigrid's loops, compiled by Numba.

    stencil          the operator, the residual, and red-black relaxation
    transfer         restriction, prolongation and injection
    wavefront        several of those steps in one pass over memory
    coarse_operator  the diagonals and edge weights of the coarse levels
    ilu              the band's sparse matrix and its incomplete LU
    vectors          copies between a system's vectors and the finest level, and norms
    simd             the explicit SIMD vectors that `stencil` and `transfer` compute with

They have these arguments in common:

    starts, stops    spans of nodes along the last axis, as in `Spans`
    u, f             the iterate and the right-hand side, in the red-black order of `Lattice`
    diagonal, edges  d and w of the operator (Au)ᵢ = dᵢuᵢ − Σⱼ wᵢⱼuⱼ, summed over the neighbours j;
                     None stands for the Laplacian's d = 2·dim and w = 1
    strides          `Lattice.strides`; it is a tuple, so the loops over axes unroll, and each
                     dimension is compiled when it is first needed
    frame            `Lattice.frame` of the coarser level

`here` is the place of a node in an array, and `right` that of the next node along the last axis.
"""
