"""`Streams` refuses what NumPy's `Generator` refuses."""

import itertools

import numpy as np
import pytest

from dag_env import Streams, UsageError

pytestmark = pytest.mark.filterwarnings("error")

REALS = [-np.inf, -1, -0.0, 0, 1e-3, 2, np.inf, np.nan, None, "x", 1j, [1, -1], [1, [2]], [2, 3]]
INTEGERS = [-3, 0, 5, 2**63 + 1, 2**70, np.nan, np.uint8([5, 3]), np.uint8([4, 9]), [1, 7], "1"]
SIZES = [-1, (-1, -1), (2, -1), 2.0, (1.5,), "2", True, [None], 0, (), np.array([2, 3])]
CALLS = {
    "normal": list(itertools.product(REALS, REALS)),
    "beta": list(itertools.product(REALS, REALS)),
    "integers": list(itertools.product(INTEGERS, [None, *INTEGERS])),
    "random": [(size,) for size in SIZES],
}


def numpy_refuses(method, arguments):
    try:
        draws = [getattr(np.random.default_rng(seed), method)(*arguments) for seed in range(8)]
    except (TypeError, ValueError, OverflowError):
        return True
    return np.isnan(draws).any()


def assert_refused(method, *arguments):
    streams = Streams(2, "a")
    with pytest.raises(UsageError):
        getattr(streams, method)(*arguments)
    assert streams.random().tolist() == Streams(2, "a").random().tolist()


@pytest.mark.parametrize("method", CALLS)
def test_what_numpy_refuses_is_refused_and_draws_nothing(method):
    for arguments in CALLS[method]:
        is_infinite_beta = method == "beta" and np.inf in arguments
        is_text = any(isinstance(argument, str) for argument in arguments)
        if numpy_refuses(method, arguments) or is_infinite_beta or is_text:
            assert_refused(method, *arguments)
        else:
            assert not np.isnan(getattr(Streams(2, "a"), method)(*arguments)).any()


@pytest.mark.parametrize("method", ["normal", "beta", "integers"])
@pytest.mark.parametrize("size", [-1, 1.5, (), 1, 3, (2, 1)])
def test_a_size_that_the_parameters_do_not_fit_is_refused(method, size):
    assert_refused(method, np.ones((2, 2), int), 5, size)


@pytest.mark.parametrize("weights", [[], [[], []], [1, -1], [1, np.inf], ["a"], [1j], None])
def test_impossible_weights_are_refused(weights):
    assert_refused("choice", weights)


def test_bounds_of_a_small_type_do_not_wrap_around():
    assert_refused("integers", 2**63 - 1, -(2**63))
    assert_refused("integers", -(2**63), 2**63 - 1)
    small = Streams(2, "a").integers(np.int8(-100), np.int8(100), 5)
    assert small.tolist() == Streams(2, "a").integers(-100, 100, 5).tolist()
