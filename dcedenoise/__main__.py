"""`python -m dcedenoise`."""

import sys

from dcedenoise.cli import main

if __name__ == "__main__":
    sys.exit(main())
