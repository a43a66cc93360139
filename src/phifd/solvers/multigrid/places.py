"""What the kernels share: where a node's value lies, and the weight of its row."""

from phifd._util.arrays import Floats
from phifd._util.jit import leaf


@leaf
def place(array: Floats, node: int) -> int:
    """`Lattice.place`."""
    return (node >> 1) + (node & 1) * (len(array) >> 1)


@leaf
def row_weight(diagonal: Floats | None, place: int, typical: int) -> float:
    """`System.row_weights`."""
    return 1.0 if diagonal is None else typical / max(diagonal[place], typical)
