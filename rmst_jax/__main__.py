"""`python -m rmst_jax` is the command `rmst-jax`."""

import sys

from rmst_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
