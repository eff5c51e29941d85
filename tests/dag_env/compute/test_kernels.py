import math
import platform

import numpy as np
import pytest
from scipy import stats

from dag_env.compute.arithmetic import accumulate, exp, log
from dag_env.compute.jit import kernel
from dag_env.compute.rng import random_bits, stream_keys, uniform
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


KERNEL = "from dag_env.compute.jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"
CALL_OUTER = """
import dag_env
dag_env.__path__.append(".")
from dag_env.outer import outer
print(outer(), sum(outer.stats.cache_hits.values()))
"""


def test_the_cache_notices_an_edit_to_a_kernel_or_a_constant_in_another_file(tmp_path):
    outer = KERNEL.format("from dag_env.inner import inner", "outer", "inner()")
    (tmp_path / "outer.py").write_text(outer)
    for ones, tens, hits in [(1, 10, 0), (2, 10, 0), (2, 20, 0), (2, 20, 1)]:
        inner = KERNEL.format("from dag_env import constants", "inner", f"{ones} + constants.TENS")
        (tmp_path / "inner.py").write_text(inner)
        (tmp_path / "constants.py").write_text(f"TENS = {tens}")
        assert run_python(["-B", "-c", CALL_OUTER], tmp_path) == f"{ones + tens} {hits}\n"


def test_without_a_folder_for_the_cache_the_error_names_the_fix(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    with pytest.raises(RuntimeError, match="Set the environment variable NUMBA_CACHE_DIR"):
        kernel(log.py_func)


def test_without_the_compiler_every_team_gives_the_same_numbers(tmp_path, monkeypatch):
    code = (
        "import agents, dag_env; game = dag_env.load_game('taxation', workers=1)\n"
        "for engine in ('compiled', 'environment'):\n"
        "    print(agents.compare(game, list(agents.list_teams()), 5, 1, engine=engine).rows())"
    )
    compiled = run_python(["-c", code], tmp_path)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert run_python(["-W", "error::RuntimeWarning", "-c", code], tmp_path) == compiled


def test_a_child_forked_while_a_thread_compiles_can_compile(tmp_path):
    code = """
import os, signal, threading, time, dag_env
from numba.core.compiler_lock import global_compiler_lock
compiling = threading.Thread(target=global_compiler_lock(time.sleep), args=[0.5])
compiling.start()
time.sleep(0.1)
if not os.fork():
    signal.alarm(60)
    print(dag_env.compute.arithmetic.exp(0.0))
else:
    os.wait()
"""
    assert run_python(["-c", code], tmp_path) == "1.0\n"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_kernels_alone_get_wide_vectors_on_skylake(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "skylake-avx512")
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "")
    code = """
import numba
from dag_env.compute.jit import kernel
def double(values):
    for index in range(len(values)):
        values[index] *= 2.5
for compiled in (kernel(double), numba.njit(double)):
    compiled.compile(signature := (numba.float64[::1],))  # it is never run
    print([width in compiled.inspect_asm(signature) for width in ("%zmm", "%ymm")])
"""
    ours, theirs = run_python(["-c", code], tmp_path).splitlines()
    assert ours.startswith("[True")
    assert theirs == "[False, True]"
