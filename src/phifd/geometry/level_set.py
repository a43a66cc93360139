"""A level set with what is known of its domain beyond its values: a closing box, or voxels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Box, Floats
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field


class LevelSet(Field):
    """A φ that tells more of its domain than its values at the nodes do.

    Attributes
    ----------
    walls : an open level set and a box, if the domain is the part of the one within the other
    voxels : whether the domain is exactly the cubes around the inside nodes
    """

    def __init__(
        self,
        function: Callable[..., ArrayLike],
        walls: tuple[Field, Box] | None = None,
        voxels: bool = False,
    ) -> None:
        super().__init__("φ", function)
        self.walls, self.voxels = walls, voxels


def within_walls(phi: Field, points: Floats) -> Floats:
    """`points`, moved into the box that closes the domain, beyond which data may not be defined."""
    if not (isinstance(phi, LevelSet) and phi.walls):
        return points
    return points.clip(*np.transpose(phi.walls[1])[:, :, None])


def is_voxels(domain: Domain) -> bool:
    return isinstance(domain.phi, LevelSet) and domain.phi.voxels
