"""`python -m abba` is the `abba` command."""

import sys

from abba._cli import main

if __name__ == "__main__":
    sys.exit(main())
