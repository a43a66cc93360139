"""What finite element schemes share: P1 in dolfinx, on cells of the grid or on a fitted mesh."""

from phifd.schemes.fe.active import ActiveMesh
from phifd.schemes.fe.fitted import FittedMesh
from phifd.schemes.fe.mesh import Mesh

__all__ = ["ActiveMesh", "FittedMesh", "Mesh"]
