"""The answer to one problem."""

import os
from typing import TYPE_CHECKING, Any

from phifd.schemes import System
from phifd.solution.contents import Contents
from phifd.solution.formats import npz, output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Solution(Contents):
    """u on a grid. `phifd.solve` and `phifd.load` make one.

    Attributes
    ----------
    u : array indexed [x, y, z], NaN outside the domain
    inside : boolean array of the same shape
    axes, h : the coordinates of the nodes on each axis, and their spacing
    report : what the method and the solver did
    estimate : the estimated error, if one was asked for and the grid allowed it
    system : the linear system, with `matrix` and `rhs`; None in a loaded or unpickled solution
    """

    system: System | None = None

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw u, in 3D on three slices, in `figure` or in a new one of pyplot's."""
        from phifd.solution.formats.picture import draw, new_figure

        return draw(self, figure or new_figure(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz, .vti or .png file: all of it, or nothing."""
        output.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds what an .npz file does, and so none of the user's functions."""
        return npz.restore, (type(self), npz.stored(self))


def load(path: str | os.PathLike[str]) -> Solution:
    """The solution in an .npz file that `Solution.save` or `phifd solve` wrote."""
    return npz.read(Solution, path)
