import compileall
import os
from pathlib import Path

import pytest
from hypothesis import settings

from agents.experiment.run_spec import RunSpec

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the networks are tiny, and tests run side by side

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure():
    """Spare each new process from compiling our source, even under PYTHONDONTWRITEBYTECODE."""
    for package in ("agents", "dag_env"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)


@pytest.fixture
def computed(monkeypatch):
    """The (team, seed) pairs that are run. Figures are left out, for speed."""
    pairs, run = [], RunSpec.run

    def recording(self, seeds, *progress):
        pairs.extend((self.label, seed) for seed in seeds)
        return run(self, seeds, *progress)

    monkeypatch.setattr(RunSpec, "run", recording)
    monkeypatch.setattr("agents.report.writer._figures", lambda *_: [])
    monkeypatch.setattr("agents.report.writer._write_results_page", lambda *_: None)
    return pairs
