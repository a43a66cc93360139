"""The regions of a domain within each of which a solution is smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry.field import Field


@dataclass(frozen=True, eq=False)
class Regions:
    """Materials, whose interfaces have level sets, and phases, which meet on the faces of cells.

    The arrays have an entry for each inside node.

    Attributes
    ----------
    names : of the materials; a name repeats if conditions in its data split it
    level_sets : negative exactly where each material is, with slope about 1; empty if just one
    material : the index of each node's material
    region : a number from 0 that differs between materials, and between phases
    a : the coefficient
    continuous : whether u and its flux are continuous across all interfaces
    """

    names: tuple[str, ...]
    level_sets: tuple[Field, ...]
    material: Ints
    region: Ints
    a: Floats
    continuous: bool = True

    @cached_property
    def stiffest_first(self) -> list[int]:
        """The materials that hold a node, in the order of falling mean a."""
        counts = np.bincount(self.material)
        mean = np.bincount(self.material, self.a) / counts.clip(min=1)
        return [int(k) for k in np.argsort(-mean, kind="stable") if counts[k]]
