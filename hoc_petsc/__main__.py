import sys

from hoc_petsc.cli import main

sys.exit(main())
