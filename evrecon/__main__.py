"""`python -m evrecon` is the `evrecon` command."""

import sys

from evrecon.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
