import jax
import jax.numpy as jnp
import numpy as np

from jaxbez.arrays.batch_last import once
from jaxbez.batching import compiling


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


def test_a_whole_kernel_is_one_routine_with_the_same_results(monkeypatch):
    monkeypatch.setitem(compiling.OPTIONS, "xla_cpu_an_option_that_is_gone", True)
    numbers = np.int32([1, 6, 27] * 2000)
    with jax.numpy_dtype_promotion("standard"):
        whole = compiling.compile_whole(collatz, [numbers], "cpu")
    assert "xla_cpu_small_call" in whole.as_text().partition("ENTRY")[2]
    assert whole(numbers)[:3].tolist() == [0, 8, 111]


def test_a_kernel_that_cannot_be_whole_is_compiled_plainly(monkeypatch):
    def compile_(self, options=None):
        if "xla_cpu_small_call" in self.as_text():
            refused.append(self)
            raise jax.errors.JaxRuntimeError("refused")
        return plain(self, options)

    def double(x):
        return 2 * x

    refused, plain = [], jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", compile_)
    assert compiling.compile_whole(double, [np.float32(3)], "cpu")(np.float32(3)) == 6
    assert refused


def test_a_kernel_that_calls_a_library_is_compiled_plainly_and_quietly(capfd):
    numbers = np.float32([3, 1, 2])
    assert compiling.compile_whole(jnp.sort, [numbers], "cpu")(numbers).tolist() == [1, 2, 3]
    assert not capfd.readouterr().err
