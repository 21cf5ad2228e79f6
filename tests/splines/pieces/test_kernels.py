from functools import partial

import jax
import numpy as np
import pytest

import jaxbez
from jaxbez.splines.pieces import bound as bounds
from jaxbez.splines.pieces.fit import Form, fit_kernel
from jaxbez.splines.pieces.spans import restrict
from tests.accelerators import assert_lowers
from tests.processes import python
from tests.splines.pieces.checks import (
    chain,
    end_derivatives,
    from_powers,
    piece_distance,
    raised,
    wandering,
)

bound = jax.jit(bounds.bound, static_argnames="freedom")
fit = jax.jit(fit_kernel, static_argnames="form")


def batch_last(curves):
    return np.moveaxis(curves, 0, -1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_bound_is_never_below_the_distance(x64, dtype):
    random = np.random.default_rng(0)
    targets = random.uniform(-1, 1, (24, 4, 2))
    targets[::3, :, 1] *= 1e-3
    noise = random.normal(size=(24, 8, 2)) * np.logspace(-4, 0, 24)[:, None, None]
    sources = (np.array([raised(each, 7, 2) for each in targets]) + noise).astype(dtype)
    targets = targets.astype(dtype)
    limits = bound(batch_last(sources), batch_last(targets), freedom=6)
    for source, target, found in zip(sources, targets, limits, strict=True):
        assert piece_distance(source.astype(float), target[None].astype(float)) <= float(found)


def test_the_bound_sees_through_a_change_of_parameter(x64):
    t = np.polynomial.Polynomial([0, 1])
    u = 0.7 * t + 0.3 * t**2
    source, target = from_powers(u, u**3, degree=7), from_powers(t, t**3, degree=3)
    assert bound(source[..., None], target[..., None] + 1e-5, freedom=6)[0] < 2e-5


def test_the_start_of_the_fit_is_the_papers_reduction(x64):
    form, curves = Form.parse(11, "C2"), wandering(2, 14, 2) / 300
    samples = np.stack([chain(curve[None])(form.nodes).T for curve in curves], axis=-1)
    ends = [curves, curves[:, ::-1]]
    jets = [np.concatenate([end[None, :, 0], end_derivatives(end)[0]]) for end in ends]
    pieces = fit(samples, np.transpose(jets, (1, 3, 0, 2)), form=form)[0]
    expected = jaxbez.reduce(curves, 11, "C2", alpha=-0.5, beta=-0.5).points
    np.testing.assert_allclose(pieces[0], batch_last(np.asarray(expected)), atol=1e-10)


@pytest.mark.parametrize(("start", "stop"), [(0.2, 0.7), (0.7, 0.2), (0, 0), (1, 0), (1, 1)])
def test_restrict(start, stop):
    curve, t = wandering(1), np.linspace(0, 1, 7)
    part = restrict(batch_last(curve), start, stop)[..., 0]
    np.testing.assert_allclose(chain(part[None])(t), chain(curve)(start + t * (stop - start)))


def kernel_cases():
    for degree, continuity in [(3, "G1"), (2, "G1"), (6, "G2")]:
        form = Form.parse(degree, continuity)
        yield partial(fit, form=form), [(3, len(form.nodes), 64), (form.order + 1, 3, 2, 64)]
    yield partial(bound, freedom=6), [(10, 3, 64), (4, 3, 64)]


@pytest.mark.parametrize(("kernel", "shapes"), list(kernel_cases()))
def test_kernels_lower_for_accelerators(kernel, shapes):
    assert_lowers(kernel, *shapes)


ON_FOUR_DEVICES = """
import sys, jax, numpy as np, jaxbez
from jaxbez.batching import host
from tests.splines.pieces.checks import wandering
unpack, shares = host._one_ahead, set()
def watched(calls):
    for call in unpack(calls):
        for result in jax.tree.leaves(call[-1]):
            shares.add(len({shard.index[-1].start for shard in result.addressable_shards}))
        yield call
host._one_ahead = watched
np.save(sys.argv[1], jaxbez.approximate(wandering(20), 3, 0.01).points)
assert shares == {4}
"""


def test_all_local_devices_are_used_with_the_same_result(tmp_path):
    path = tmp_path / "points.npy"
    python("-c", ON_FOUR_DEVICES, path, JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES=4)
    expected = jaxbez.approximate(wandering(20), 3, 0.01).points
    np.testing.assert_allclose(np.load(tmp_path / "points.npy"), expected, atol=1e-5)
