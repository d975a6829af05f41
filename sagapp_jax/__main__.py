"""`python -m sagapp_jax` is the `sagapp` command."""

import sys

from sagapp_jax._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
