import json

from tests.helpers import run_python

SCRIPT = """
import argparse, collections, dataclasses, fractions, functools, json, logging, sys, threading, time
import numpy as np, pandas as pd, scipy.stats
import own.settings
from dag_env.user_code.identity import fingerprint

N = int(sys.argv[1])
t = time.time()
args = argparse.Namespace(rate=N, started=t)
log, lock, unseeded = logging.getLogger("mine"), threading.Lock(), np.random.default_rng()

@dataclasses.dataclass(slots=True)
class Slots:
    n: int

class Lazy:
    @functools.cached_property
    def value(self): return N

class Clock:
    def act(self): return self.t, N, log, lock, unseeded, np.random.rand()

@functools.cache
def cached(): return N

def imports():
    from helper import A
    return A

def closure(value): return lambda: [value for _ in "a"]

cases = {
    "slots": Slots(N), "lazy": Lazy, "clock": Clock(), "cache": lambda: cached(),
    "vectorized": np.vectorize(lambda x: N), "import": imports, "package": lambda: own.settings.A,
    "namespace": lambda: args.rate, "partial": functools.partial(max, N),
    "frozen": closure(scipy.stats.beta(N, 2)), "deque": closure(collections.deque([N])),
    "fraction": closure(fractions.Fraction(N, 7)), "set": closure({"a", "b", "c", str(N)}),
    "frame": closure(pd.DataFrame({"a": [N], "b": ["x"]})), "array": closure(np.full(9999, N)),
    "generator": closure(np.random.default_rng(N)),
}
print(json.dumps({name: fingerprint(case) for name, case in cases.items()}))
"""


def test_a_fingerprint_changes_with_what_code_reads_and_with_nothing_else(tmp_path):
    def digests(value):
        for name in ("helper.py", "own/settings.py"):
            (tmp_path / name).write_text(f"A = {value}")
        return json.loads(run_python(["-B", "script.py"], tmp_path, str(value)))

    (tmp_path / "own").mkdir()
    (tmp_path / "script.py").write_text(SCRIPT)
    first, again, other = digests(1), digests(1), digests(2)
    assert first == again
    assert [name for name in first if first[name] == other[name]] == []
