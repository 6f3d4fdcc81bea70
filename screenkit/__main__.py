"""`python -m screenkit`."""

import sys

from screenkit.cli import console

sys.exit(console())
