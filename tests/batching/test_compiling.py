import jax
import jax.numpy as jnp
import numpy as np

from jaxbez.arrays.batch_last import once
from jaxbez.batching import compiling


def test_an_option_that_is_gone_does_not_take_the_others_along(monkeypatch):
    monkeypatch.setitem(compiling.CPU_OPTIONS, "xla_cpu_no_such_option", True)
    options = compiling.compiler_options.__wrapped__("cpu", True)
    assert "xla_cpu_no_such_option" not in options
    assert options["xla_cpu_prefer_vector_width"] == 512
    assert jax.jit(lambda x: 2 * x, compiler_options=options)(3.0) == 6


def test_only_a_cpu_gets_options():
    assert compiling.compiler_options("gpu", True) == {}


def test_a_tuned_function_runs_inside_another_trace():
    double = compiling.tuned_jit(lambda x: 2 * x)
    assert double(1.0) + jax.jit(lambda: double(2.0))() + jax.grad(double)(0.0) == 8


def test_once_keeps_the_installed_xla_from_copying_work():
    def twice_used(x):
        y = once(x * x + x)
        return 3 * y, y + x

    text = jax.jit(twice_used).lower(np.ones((4, 99), "float32")).compile().as_text()
    assert text.count(" multiply(") == 2


def collatz(numbers):
    def step(state):
        n, steps = state
        return jnp.where(n == 1, 1, jnp.where(n % 2 == 0, n // 2, 3 * n + 1)), steps + (n > 1) * 1

    return jax.lax.while_loop(lambda state: (state[0] > 1).any(), step, (numbers, 0 * numbers))[1]


def test_a_whole_kernel_is_one_routine_with_the_same_results():
    numbers = np.int32([1, 6, 27] * 2000)
    with jax.numpy_dtype_promotion("standard"):
        whole = compiling.compile_whole(collatz, [numbers], "cpu", finite=False)
    assert "xla_cpu_small_call" in whole.as_text().partition("ENTRY")[2]
    assert whole(numbers)[:3].tolist() == [0, 8, 111]


def test_a_kernel_that_cannot_be_whole_is_compiled_plainly(monkeypatch):
    def compile_(self, options):
        if "xla_cpu_small_call" in self.as_text():
            refused.append(self)
            raise jax.errors.JaxRuntimeError("refused")
        return plain(self, options)

    def double(x):
        return 2 * x

    refused, plain = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_)
    assert compiling.compile_whole(double, [np.float32(3)], "cpu", False)(np.float32(3)) == 6
    assert refused
