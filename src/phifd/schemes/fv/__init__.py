"""Vertex-centred finite volumes with two-point fluxes, on cells that the boundary cuts.

Terms
-----
cell, balance
    The control volume of a grid node: the cube of side h centred on it, as far as it lies in the
    domain {φ < 0}. Its value uᵢ belongs to the node, which may lie outside. Its *balance* is
    its equation: the fluxes out of it sum to its sources.
face, aperture, edge
    What two cells have in common, the fraction of its area that lies in the domain, and the segment
    between their nodes. The boundary *cuts* an edge that joins an inside node to an outside one.
    A face is *open* if some of it lies in the domain.
regular cell
    A whole cell of one material around an inside node. All others are *irregular*. `CutCells` holds
    those, and the regular ones next to them.
facet
    A flat element of the boundary within a cell. The node's projection onto it is the *foot*.
part
    A named subset of the boundary with one condition. On a *floating* part, as on an isolated
    conductor, u is g plus an unknown constant, and the total flux is given. Dirichlet and floating
    conditions are *essential*, and Neumann and Robin ones *natural*. Parts meet at *junctions*.
    Each connected component of a floating part, a *piece*, has a constant of its own.
eliminated cell
    One whose node lies beyond a Dirichlet or floating facet. It has no unknown of its own.
    `dirichlet.Elimination` gives the exception at a junction.
wall
    A side of the *box*, a rectangle or cuboid to which the shape is clipped. The grid then extends
    a little beyond it.
row
    The number of a value of u, and of the balance that goes with it. A flux joins two rows.
operator, extra
    The matrix is their sum over h². The operator is the (2d + 1)-point stencil on the inside nodes,
    with u = 0 at the others, and is not stored. The sparse `extra` corrects it near the boundary:
    it adds the true fluxes and volume terms there, and takes away those that the operator assumed.

Units
-----
Distances are in units of h, areas of hᵈ⁻¹ and volumes of hᵈ. A flux is the integral of −a∂ₙu, with
n pointing out of the cell, in units of hᵈ⁻². So the flux through a whole face is a(uᵢ − uⱼ). The
totals that the user gives and gets, such as a part's `flux`, are ∫a∂ₙu and have the opposite sign.

Start with `scheme`. It takes the geometry from `phifd.geometry.cut_cells` and `junctions`, what the
fluxes cross from `faces` and `dirichlet`, and the rows from `numbering`. `assembler` turns fluxes
into a matrix, and `totals` turns a solution back into fluxes. `interfaces` adds materials.
"""

from phifd.schemes.fv.dirichlet import DirichletFluxes
from phifd.schemes.fv.faces import Faces, RobinFacets
from phifd.schemes.fv.interfaces.scheme import InterfaceScheme
from phifd.schemes.fv.interfaces.soft import SoftSides
from phifd.schemes.fv.scheme import Scheme

__all__ = ["DirichletFluxes", "Faces", "InterfaceScheme", "RobinFacets", "Scheme", "SoftSides"]
