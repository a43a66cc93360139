# What phifd needs from conda-forge. `./run` installs the exact pins beside this file where
# they exist for the platform, and solves this file elsewhere. After an edit: `envs/pin`.
name: phifd
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  # Numerics
  - libblas=*=*openblas
  - numba=0.68
  - numpy=2.5
  - pyamg=5.3
  - scipy=1.18
  - sympy=1.14
  # Finite elements, hypre and MPI
  - fenics-dolfinx=0.11
  - mpi4py=4.1
  - mpich=5.0
  - petsc=3.25=real*
  - petsc4py=3.25
  - python-gmsh=4.15
  - scikit-image=0.26
  # Measuring and reporting
  - filelock
  - jinja2
  - matplotlib-base=3.11
  - pandas=3.0
  - pillow
  - psutil
  - threadpoolctl
  - tifffile
  - pip:
      - -e ..[stl,slurm,dev]
