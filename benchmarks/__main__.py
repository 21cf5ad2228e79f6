"""Run the benchmarks, each in a process of its own, and print their tables as Markdown."""

import argparse
import compileall
import json
import os
import platform
import subprocess
import sys
import tempfile

from benchmarks.measure import HEADLINES, ROOT, command, table, with_range

NAMES = [
    "reduction",
    "gradients",
    "shape",
    "measures",
    "outlines",
    "first_calls",
    "quadratic",
    "first_run",
    "fonts",
    "compact",
    "host_share",
    "variable",
    "families",
    "sources",
    "pieces",
    "simplify",
    "cad",
    "svg",
    "streaming",
]

# Asked in a child, because a process that has touched a GPU keeps most of its memory.
DESCRIBE_DEVICES = """
import jax
devices = jax.local_devices()
print(f"JAX {jax.__version__} on {len(devices)} × {devices[0].device_kind}", end="")
"""


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no benchmark {unknown.pop()!r}; choose from {', '.join(NAMES)}")
    devices = command(sys.executable, "-c", DESCRIBE_DEVICES).output
    host = f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
    print(f"Device: {devices}. Host: {host}.", flush=True)
    # An installed package has its bytecode, as the peers do. A clone may not.
    compileall.compile_dir(ROOT / "jaxbez", quiet=1)
    failed = 0
    with tempfile.NamedTemporaryFile("r") as noted:
        os.environ[HEADLINES] = noted.name
        for name in args.names or NAMES:
            code = f"from benchmarks.{name} import main; main({args.quick})"
            failed |= subprocess.call([sys.executable, "-c", code], cwd=ROOT) != 0
        rows = [[job, measure, *with_range(runs)] for job, measure, runs in map(json.loads, noted)]
        if rows:
            table(f"Headlines, {devices}", ["Job", "Measure", "Median", "Range", "Runs"], rows)
    return failed


if __name__ == "__main__":
    sys.exit(main())
