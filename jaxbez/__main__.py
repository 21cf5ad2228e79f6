"""`python -m jaxbez` is the `jaxbez` command."""

import sys

from jaxbez.cli.main import console

sys.exit(console())
