"""The errors of a run against the exact solution: at the nodes, over the domain, and of fluxes."""
