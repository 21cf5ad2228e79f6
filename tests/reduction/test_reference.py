"""Every pair of end conditions, against solutions found by an independent slow method.

That method composes Taylor series, solves least squares on Gauss–Jacobi nodes, and runs SciPy from
many starts. Its errors are good to about 1e-9; its points are less sharp where the minimum is flat.
"""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxbez import Status
from tests.reduction import oracle
from tests.reduction.support import reducer

CASES = Path(__file__).with_name("reference_reductions.jsonl").read_text().splitlines()


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 1e-3)])
@pytest.mark.parametrize("index", range(len(CASES)))
def test_reaches_the_reference_error(index, dtype, tolerance):
    case = json.loads(CASES[index])
    points, continuity = np.array(case["points"], dtype), tuple(case["continuity"])
    weight = {"alpha": case["alpha"], "beta": case["beta"]}
    with jax.enable_x64(dtype == "float64"):
        result = reducer(case["degree"], continuity, **weight)(points)

    assert result.points.dtype == dtype
    assert result.status == Status.CONVERGED
    error = oracle.l2(points, result.points, **weight)
    assert error <= case["l2_error"] * (1 + tolerance)
    assert result.l2_error == pytest.approx(error, rel=tolerance)
    oracle.assert_ends_hold(points, result, continuity, 100 * np.finfo(dtype).eps)
