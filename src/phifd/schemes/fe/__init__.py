"""Building blocks of finite element methods: dolfinx, on cells of the grid or a fitted mesh."""

from phifd.plugins import backends

backends.require_dolfinx()

from phifd.schemes.fe.equations import Equations  # noqa: E402
from phifd.schemes.fe.fitted import FittedMesh  # noqa: E402
from phifd.schemes.fe.materials import MaterialFields  # noqa: E402
from phifd.schemes.fe.mesh import Mesh  # noqa: E402
from phifd.schemes.fe.unfitted import ActiveMesh, SurrogateMesh  # noqa: E402

__all__ = ["ActiveMesh", "Equations", "FittedMesh", "MaterialFields", "Mesh", "SurrogateMesh"]
