"""mpiexec -n P python scripts/run2d.py [PROBLEM] [options] [PETSc options]"""

import sys

from hoc_petsc.cli import run2d

sys.exit(run2d())
