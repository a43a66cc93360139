"""A helper file, which is no method."""

from phifd.schemes import fd


def central(arm):
    stencil = fd.minus_second_derivative({k: k for k in range(-arm, arm + 1)})
    return fd.Interior(stencil, order=2 * arm)
