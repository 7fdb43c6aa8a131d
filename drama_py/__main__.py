"""`python -m drama_py` is the `drama` command."""

import sys

from drama_py.cli import main

sys.exit(main())
