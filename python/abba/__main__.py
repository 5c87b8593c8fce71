"""`python -m abba` is the `abba` command."""

import sys

from abba._cli import program

if __name__ == "__main__":
    sys.exit(program())
