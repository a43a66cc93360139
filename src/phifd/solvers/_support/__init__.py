"""What the solvers share: the plugin contract, the stopping rule and the bindings to PETSc."""
