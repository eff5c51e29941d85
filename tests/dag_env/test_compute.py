import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from dag_env.compute.arithmetic import accumulate, exp, log
from dag_env.compute.streams import random_bits, stream_keys, uniform
from tests.helpers import run_python


def test_exp_and_log_agree_with_the_c_library():
    rng = np.random.default_rng(0)
    for x in [*rng.uniform(-700, 700, 3000), *rng.normal(0, 1, 3000), 0.0]:
        assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)
        assert log(math.exp(x)) == pytest.approx(math.log(math.exp(x)), rel=1e-15, abs=0)
    assert 0 < exp(-1e300) < 1e-300


def test_long_sums_lose_nothing():
    totals, errors = np.full((1, 1), 1e9), np.zeros((1, 1))
    for _ in range(100_000):
        accumulate(totals, errors, np.full((1, 1), 0.7))
    assert totals.item() == pytest.approx(1e9 + 70_000, abs=1e-6)


def test_bits_are_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert [random_bits(np.uint64(1234567), index) for index in (1, 2, 3)] == published


def test_streams_are_uniform_and_unrelated():
    keys = [*stream_keys([0, 1], "player/a"), *stream_keys([0], "game")]
    draws = np.array([[uniform(key, index) for index in range(5000)] for key in keys])
    assert min(stats.kstest(row, "uniform").pvalue for row in draws) > 0.001
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 0.05


def test_the_cache_notices_an_edit_to_a_callee_in_another_file(tmp_path):
    header = "from dag_env.compute.jit import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    for value in (1, 22):
        (tmp_path / "inner.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")
        assert run_python(["-c", "import outer; print(outer.outer())"], tmp_path) == f"{value}\n"


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file where the folder would go, which stops even root
    (tmp_path / "own.py").write_text(
        "from dag_env.compute.jit import kernel\n@kernel\ndef one():\n    return 1\n"
        "print(one(), one.stats.cache_path)"
    )
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    command = [sys.executable, "own.py"]
    assert subprocess.check_output(command, cwd=tmp_path, env=os.environ | homes) == b"1 None\n"
