"""The time remaining, against a clock that the test moves."""

import types

import pytest

from agents.experiment.workers.progress import Progress


def logged(monkeypatch, capsys, total, steps):
    """Return the lines logged for steps of (seconds, work done in them)."""
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr("agents.experiment.workers.progress.time", clock)
    progress = Progress(shown=True)
    progress.expect(total)
    for seconds, work in steps:
        clock.now += seconds
        progress.add(work)
        progress.refresh()
    return [line.strip() for line in capsys.readouterr().err.splitlines()]


@pytest.mark.parametrize("start", [[(8, 1)], [(0.1, 1), (8, 1)], [(0.1, 500), (8, 0), (0.1, 1)]])
def test_a_slow_start_is_not_taken_for_the_pace(monkeypatch, capsys, start):
    lines = logged(monkeypatch, capsys, 6_000_000, start + [(1, 100_000)] * 60)
    estimates = [line.split()[2] for line in lines if "remaining" in line]
    assert len(estimates) > 5
    assert all("0:00:00" <= estimate < "0:03:00" and len(estimate) == 7 for estimate in estimates)


def test_a_long_run_has_an_estimate_before_its_first_percent(monkeypatch, capsys):
    lines = logged(monkeypatch, capsys, 36_000, [(1, 1)] * 31)
    assert lines[0] == "0% played"
    assert lines[-1] == "0% played, 9:59:29 remaining"


def test_an_executors_first_block_gives_an_estimate(monkeypatch, capsys):
    assert logged(monkeypatch, capsys, 4, [(60, 1)]) == ["25% played, 0:03:00 remaining"]
