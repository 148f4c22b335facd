# PETSc and MPI, ready built. scripts/setup.sh installs these where it finds conda, mamba or
# micromamba. By hand: conda env create -f environment.yml; conda activate hoc-petsc; pip install .
name: hoc-petsc
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - petsc=*=real_*
  - petsc4py
  - mpi4py
  - mpich
  - pip
