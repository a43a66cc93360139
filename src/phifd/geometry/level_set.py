"""A level set whose domain has exact flat sides: the faces of a box, or of voxels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Box, Floats
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Function


class LevelSet(Field):
    """A level set function φ, which also records the exact flat sides of its domain.

    Parameters
    ----------
    function : φ, which is negative inside
    walls : if the domain is clipped to a box, the level set before clipping, and that box.
        The box's faces are called walls.
    voxels : whether the domain is exactly the union of the cubes of side h around the inside nodes

    Attributes
    ----------
    exact : the shape's own level set, which no grid has sampled and no box has closed, if any
    """

    exact: Function | None = None

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        walls: tuple[Field, Box] | None = None,
        voxels: bool = False,
    ) -> None:
        super().__init__("φ", function)
        self.walls, self.voxels = walls, voxels


def within_walls(phi: Field, points: Floats) -> Floats:
    """`points` clamped to the box that clips the domain, if any: data may be undefined beyond."""
    if not (isinstance(phi, LevelSet) and phi.walls):
        return points
    return points.clip(*np.transpose(phi.walls[1])[:, :, None])


def without_walls(domain: Domain) -> tuple[Field, Box]:
    """The *open* level set, as it was before a box closed the domain, and that box."""
    phi = domain.phi
    return phi.walls if isinstance(phi, LevelSet) and phi.walls else (phi, domain.grid.box)


def is_voxels(domain: Domain) -> bool:
    """Whether the domain is exactly the union of the cubes around its inside nodes."""
    return isinstance(domain.phi, LevelSet) and domain.phi.voxels
