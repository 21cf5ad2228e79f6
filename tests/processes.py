"""Fresh Python processes, for what depends on how JAX or the package starts."""

import os
import subprocess
import sys

from tests.outside import ROOT


def python(*arguments, **environment):
    """Run Python in the project's root, expect success, and return the finished process."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=ROOT,
        env={**os.environ, **{name: str(value) for name, value in environment.items()}},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done
