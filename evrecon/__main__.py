"""`python -m evrecon` is the `evrecon` command."""

import sys

from evrecon.cli.main import run_process

if __name__ == "__main__":
    sys.exit(run_process())
