"""`python -m songkin`."""

import sys

from songkin.cli import main

if __name__ == "__main__":
    sys.exit(main())
