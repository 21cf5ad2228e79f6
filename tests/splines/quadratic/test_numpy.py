"""The search on NumPy, beside the same search on XLA."""

import hashlib

import numpy as np
import pytest

from jaxbez import to_quadratic
from jaxbez.splines.quadratic import rounds
from tests.processes import python
from tests.splines.quadratic.cubics import KINDS, awkward, type_like


def digest():
    """Of splines of every kind. It uses no function whose last bit depends on the processor."""
    cubics = np.concatenate([awkward(kind, 40) for kind in KINDS])
    results = [
        to_quadratic(cubics, 1, grid=1, device="numpy"),
        to_quadratic(cubics, 0.3, device="numpy"),
        to_quadratic([cubics, cubics[::-1]], 2, grid=1, compatible=True, device="numpy"),
    ]
    return hashlib.sha256(
        b"".join(r.points.tobytes() + r.errors.tobytes() for r in results)
    ).hexdigest()


def test_the_same_bits_without_vector_instructions_and_without_jax():
    features = " ".join(np.__config__.CONFIG["SIMD Extensions"].get("found", []))
    program = f"import sys, {__name__} as t; print(t.digest(), 'jax' in sys.modules)"
    done = python("-c", program, NPY_DISABLE_CPU_FEATURES=features)
    assert done.stdout.split() == [digest(), "False"]


def test_point_counts_agree():
    cubics = type_like(4000)
    for curves, compatible in (
        (cubics, False),
        ([cubics[:1000], np.round(cubics[:1000] * [1.4, 0.9])], True),
    ):
        numpy, xla = (
            to_quadratic(curves, 1, grid=1, compatible=compatible, device=device).counts.sum()
            for device in ("numpy", "cpu")
        )
        assert numpy == pytest.approx(xla, rel=0.002)


@pytest.mark.parametrize("masters", [1, 2])
def test_trials_side_by_side_change_no_spline(masters, device, monkeypatch):
    cubics = np.concatenate([awkward(kind, 6) for kind in KINDS])
    cubics = np.stack([cubics, cubics[::-1]])[:masters]
    found = []
    for spare in 0, 10**6:
        monkeypatch.setattr(rounds, "SPARE_PIECES", spare)
        found.append(to_quadratic(cubics, 1, grid=1, compatible=True, device=device))
    np.testing.assert_array_equal(found[0].points, found[1].points)
    np.testing.assert_array_equal(found[0].errors, found[1].errors)


def test_the_result_is_a_pytree_once_jax_is_there():
    program = """
import jaxbez
arc = [[0, 0], [0, 166], [134, 300], [300, 300]]
jaxbez.to_quadratic(arc, 1, device="numpy")
import jax
print(len(jax.tree.leaves(jaxbez.to_quadratic(arc, 1, device="numpy"))))
"""
    assert python("-c", program).stdout.strip() == "5"
