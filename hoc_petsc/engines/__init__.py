"""Fields, halos, operators and solves. Only this layer knows PETSc and MPI."""
