"""Values, gradients and integrals between the nodes, from polynomials fitted to nodal values."""
