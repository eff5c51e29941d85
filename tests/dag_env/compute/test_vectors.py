"""The compiled vector operations, against their own Python bodies and NumPy."""

import numpy as np

from dag_env.compute import vectors
from dag_env.compute.jit import kernel
from dag_env.compute.vectors import (
    count_positive,
    exp,
    largest,
    load,
    maximum,
    sqrt,
    store,
    total,
    where_positive,
)


@kernel
def everything(numbers, out):
    x, y = load(numbers, 0), load(numbers, 16)
    x += 0.5
    store(out, 0, (2 - x) * y / (sqrt(x * x) + 1.0))
    store(out, 16, where_positive(x, maximum(y, -0.25)))
    store(out, 32, total(x) + 3 * largest(y) + count_positive(y))


@kernel
def exponentials(numbers):
    for start in range(0, len(numbers), 16):
        store(numbers, start, exp(load(numbers, start)))


def test_compiled_code_does_what_the_python_bodies_say():
    numbers = np.random.default_rng(0).normal(size=32).astype(np.float32)
    compiled, interpreted = vectors.aligned_zeros(2, 48)
    everything(numbers, compiled)
    everything.py_func(numbers, interpreted)
    np.testing.assert_array_equal(compiled[:32], interpreted[:32])
    np.testing.assert_allclose(compiled[32:], interpreted[32:], rtol=1e-6)


def test_exp_is_as_accurate_as_it_says():
    numbers = np.linspace(-80, 80, 16_000, dtype=np.float32)
    expected = np.exp(numbers.astype(float))
    exponentials(numbers)
    np.testing.assert_allclose(numbers, expected, rtol=1e-5)
