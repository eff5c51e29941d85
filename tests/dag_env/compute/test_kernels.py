import math
import os
import platform

import numba
import numpy as np
import pytest
from scipy import stats

from dag_env.compute import vector_width as widths
from dag_env.compute.arithmetic import accumulate, exp, log
from dag_env.compute.cache import SafeCache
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


PLAY = """
import agents, dag_env
print(agents.play(dag_env.env("climbing", 3, noise="none"), {"leader": 0, "follower": 0}).sum())
"""


def write_kernels(folder, value):
    """Write a cached kernel `outer`, which calls one in another file that returns `value`."""
    header = "from dag_env.compute.jit import kernel\n__name__ = f'dag_env.{__name__}'\n"
    (folder / "outer.py").write_text(
        f"{header}import sys\nsys.modules[__name__] = sys.modules['outer']\n"
        "from inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    (folder / "inner.py").write_text(f"{header}@kernel\ndef inner():\n    return {value}\n")


def test_the_cache_notices_an_edit_to_a_callee_in_another_file(tmp_path):
    for value in (1, 22):
        write_kernels(tmp_path, value)
        assert run_python(["-c", "import outer; print(outer.outer())"], tmp_path) == f"{value}\n"
    assert list(tmp_path.rglob("outer*.nbi"))


def test_the_cache_notices_a_constant_from_a_module_without_kernels(tmp_path):
    write_kernels(tmp_path, "ONES + constants.TENS[0] + HUNDREDS[0]")
    with (tmp_path / "inner.py").open("a") as inner:
        inner.write("import constants\nfrom constants import ONES, HUNDREDS\n")
        inner.write("import sys\nsys.modules[__name__] = sys.modules['inner']  # for loading\n")
    code = "import outer; print(outer.outer(), sum(outer.outer.stats.cache_hits.values()))"
    for ones, tens, hundreds, hits in [
        (1, 10, 100, 0),
        (2, 10, 100, 0),
        (2, 20, 100, 0),
        (2, 20, 200, 0),
        (2, 20, 200, 1),
    ]:
        (tmp_path / "constants.py").write_text(
            "import numpy\n__name__ = 'dag_env.constants'\n"
            f"ONES, TENS, HUNDREDS = {ones}, ({tens},), numpy.array([{hundreds}])\n"
        )
        total = ones + tens + hundreds
        assert run_python(["-B", "-c", code], tmp_path) == f"{total} {hits}\n"


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    refuse = "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
    assert run_python(["-c", refuse + PLAY], tmp_path) == "3.0\n"


def test_a_failed_write_or_a_damaged_cache_stops_no_run(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    small_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))\n"
    assert run_python(["-c", small_disk + PLAY], tmp_path) == "3.0\n"
    assert run_python(["-c", PLAY], tmp_path) == "3.0\n"
    for path in tmp_path.rglob("*.nbc"):  # within the machine code, which still unpickles
        content = path.read_bytes()
        path.write_bytes(content[:1000] + b"\xcc" * 500 + content[1500:])
    os.truncate(next(tmp_path.rglob("*_pay*.nbi")), 10)
    assert run_python(["-c", PLAY], tmp_path) == "3.0\n"
    hits = "print(sum(dag_env.rewards.tables._pay.stats.cache_hits.values()))"
    assert run_python(["-c", PLAY + hits], tmp_path) == "3.0\n1\n"  # it has been mended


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


CHANGE_NUMBA = """
import numba, numba.core.caching, numba.core.compiler, numba.core.compiler_lock, numba.core.cpu
import sys
numba.njit(lambda: 0)()  # Numba imports the rest of itself, before anything is hidden
lock = numba.core.compiler_lock.global_compiler_lock
if sys.argv[1] == "missing":
    del numba.core.caching.FunctionCache, numba.core.compiler.Compiler
    del numba.core.compiler_lock.global_compiler_lock
if sys.argv[1] == "changed":
    def njit(*arguments, stock=numba.njit, **options):  # as a Numba without these would see them
        for name in ("_nrt", "forceinline", "pipeline_class"):
            if name in options:
                options["unknown" + name] = options.pop(name)
        return stock(*arguments, **options)
    numba.njit = njit
    del numba.core.caching.IndexDataCacheFile.load, numba.core.caching.IndexDataCacheFile.save
import outer
numba.core.compiler_lock.global_compiler_lock = lock  # which Numba itself needs
print(outer.outer())
"""


@pytest.mark.parametrize("internals", ["missing", "changed"])
def test_kernels_run_and_are_never_stale_without_numbas_internals(internals, tmp_path):
    write_kernels(tmp_path, value=22)
    assert run_python(["-c", CHANGE_NUMBA], tmp_path, internals) == "22\n"
    assert not list(tmp_path.rglob("*.nbc"))  # so there is nothing that could go stale


def test_a_request_for_wide_vectors_that_llvm_rejects_is_dropped(monkeypatch):
    monkeypatch.setattr(widths, "_WIDE", "no such attribute")
    assert kernel(lambda x: x + 1)(2) == 3


def test_a_request_for_wide_vectors_that_cannot_be_made_is_dropped(monkeypatch):
    monkeypatch.setattr(widths, "_widened", lambda module: module.renamed_attribute)
    assert kernel(lambda x: x + 1)(2) == 3


def test_an_entry_of_another_source_is_not_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def one():
        return 1

    for source_digest, hits in [("old", 0), ("old", 1), ("new", 0)]:
        compiled = numba.njit(one)
        compiled._cache = SafeCache(one, lambda digest=source_digest: digest)
        assert compiled() == 1
        assert sum(compiled.stats.cache_hits.values()) == hits
