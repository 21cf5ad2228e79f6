"""`simplify` beside npm's `fit-curve` and `paper`: pieces, true distances, and time by size.

The peers are skipped unless Node finds them. Install them outside the project, as with
``npm install --prefix /tmp/peers fit-curve paper``, and set ``NODE_PATH=/tmp/peers/node_modules``.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import jaxbez
from benchmarks.measure import SHARED, Median, available, command, headline, once, table
from tests.geometry import sample
from tests.splines.simplify.outlines import blob, distance, polygon, turns

LETTERS = SHARED / "data/over_segmented.json"
TOLERANCE, CORNER_ANGLE = 1.0, 20

# Both peers take points, know no corners, and compare their tolerance with a squared distance.
PEERS = {
    "fit-curve": "const fit = points => peer(points, 1);",
    "paper": """peer.setup(new peer.Size(1, 1));
const fit = segments => {
  const path = new peer.Path({segments, insert: false});
  path.simplify(1);
  return path.curves.map(curve => curve.points.map(point => [point.x, point.y]));
};""",
}
IN_NODE = """
const [, name, file, repeats] = process.argv, peer = require(name), seconds = [];
%s
const contours = JSON.parse(require("fs").readFileSync(file));
let paths;
for (let turn = 0; turn < repeats; turn++) {
  const start = performance.now();
  paths = contours.map(runs => runs.flatMap(run => fit(run)));
  seconds.push((performance.now() - start) / 1000);
}
console.log(JSON.stringify({seconds, paths}));
"""
IN_PYTHON = """
import json, sys, numpy, jaxbez
print(jaxbez.simplify([numpy.array(path) for path in json.load(open(sys.argv[1]))], 1).counts)
"""


def installed_peers() -> list[str]:
    def found(name: str) -> bool:
        probe = ["node", "-e", f"require.resolve('{name}')"]
        return subprocess.run(probe, capture_output=True).returncode == 0

    peers = [name for name in PEERS if shutil.which("node") and found(name)]
    if len(peers) < len(PEERS):
        print(f"\nSkipped: Node does not find {' or '.join(sorted(set(PEERS) - set(peers)))}.")
    return peers


def as_runs(path: np.ndarray) -> list[list[list[float]]]:
    """Points along a path, cut at its corners, for the peers."""
    step = 1 if path.shape[1] == 2 else 8
    inner = path[:, :1] if step == 1 else [sample(piece, step + 1)[:-1] for piece in path]
    points = np.vstack([*inner, path[-1, -1:]])
    cuts = np.union1d(np.flatnonzero(turns(path) > CORNER_ANGLE), [0, len(path)]) * step
    return [points[start : stop + 1].tolist() for start, stop in pairwise(cuts)]


def run_peer(name: str, paths: Sequence[np.ndarray], repeats: int) -> tuple[list, list, float]:
    """A peer's paths, the seconds of each of `repeats` in one process, and those of the process."""
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        Path(file.name).write_text(json.dumps(list(map(as_runs, paths))))
        run = command("node", "-e", IN_NODE % PEERS[name], name, file.name, repeats)
    found = json.loads(run.output)
    return [np.array(path, float) for path in found["paths"]], found["seconds"], run.seconds


def distances(sources: Sequence[np.ndarray], paths: Sequence[np.ndarray]) -> np.ndarray:
    return np.array([distance(a, b, 1e-3) for a, b in zip(sources, paths, strict=True)])


def letters(peers: list[str]) -> None:
    sets = {k: list(map(np.array, v)) for k, v in json.loads(LETTERS.read_text()).items()}
    rows = []
    for name, sources in sets.items():
        results = {"jaxbez": list(jaxbez.simplify(sources, TOLERANCE))}
        results |= {peer: run_peer(peer, sources, 1)[0] for peer in peers}
        for tool, paths in results.items():
            found, counts = distances(sources, paths), [sum(map(len, x)) for x in (sources, paths)]
            missed = f"{(found > TOLERANCE + 2e-3).sum()} of {len(found)}"
            rows.append([name, tool, *counts, found.max(), missed])
    header = ["Set", "By", "Pieces in", "Pieces out", "Largest distance", "Contours missed"]
    table("Simplifying letters, at tolerance 1", header, rows)


def first_result(peers: list[str], drawing: list[np.ndarray], job: str) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        Path(file.name).write_text(json.dumps([path.tolist() for path in drawing]))
        ours = Median(command(sys.executable, "-c", IN_PYTHON, file.name).seconds for _ in range(3))
    rows = [["jaxbez", ours]]
    for peer in peers:
        rows.append([peer, theirs := Median(run_peer(peer, drawing, 1)[2] for _ in range(3))])
        headline(f"Simplify {job}, a new process", f"Time ÷ {peer}'s", ours / theirs)
    table(f"Simplifying {job} in a new process", ["By", "Seconds"], rows)


def wave(count: int) -> list[np.ndarray]:
    """One polyline, which is as much longer as it has more points."""
    t = np.arange(count) / 100
    x, y = 100 * t + 60 * np.sin(2.3 * t), 150 * np.sin(t) + 50 * np.sin(3.1 * t)
    return [polygon(np.column_stack([x, y]))]


def blobs(count: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [polygon(blob(rng, 100), closed=True) for _ in range(count)]


def main(quick: bool) -> None:
    peers, shrink = installed_peers(), 20 if quick else 1
    if available(LETTERS):
        letters(peers)
    first_result(peers, blobs(20), "20 contours")

    jobs = {f"A polyline of {n // shrink:,} points": wave(n // shrink) for n in (10_000, 100_000)}
    jobs |= {f"{n // shrink:,} contours of 100 points": blobs(n // shrink) for n in (1000, 10_000)}
    rows = []
    for job, sources in jobs.items():
        # The largest job is run once, and only its first contours are measured.
        repeats, first = 1 if len(sources) > 1000 else 3, slice(30)
        results: list[jaxbez.Pieces] = []

        def work(sources: list[np.ndarray], results: list[jaxbez.Pieces]) -> None:
            results.append(jaxbez.simplify(sources, TOLERANCE))

        ours = Median(once(partial(work, sources, results)) for _ in range(repeats))
        found = {"jaxbez": (list(results[0]), ours)}
        for peer in peers:
            paths, seconds, _ = run_peer(peer, sources, repeats + (repeats > 1))
            found[peer] = paths, Median(seconds[-repeats:])
            if repeats > 1:
                headline(f"Simplify {job.lower()}, warm", f"Time ÷ {peer}'s", ours / found[peer][1])
        for tool, (paths, median) in found.items():
            largest = distances(sources[first], paths[first]).max()
            rows.append([job, tool, median, sum(map(len, paths)), largest])
    table(
        "Simplifying by size, warm", ["Input", "By", "Seconds", "Pieces", "Largest distance"], rows
    )
