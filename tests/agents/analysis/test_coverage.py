"""The intervals that pool games cover the truth, whichever seeds the games and teams share."""

import numpy as np
import pytest
from scipy import stats

from agents.analysis import statistics
from agents.analysis.statistics import Sample, pooled_iqm, probability_of_less

GAMES, TRIALS = 4, 200
SEEDS = {
    "shared": [range(20)] * GAMES,
    "added": [range(20), range(30)] * 2,
    "shifted": [range(start, start + 20) for start in (0, 4, 8, 12)],
    "apart": [range(start, start + 20) for start in (0, 100, 200, 2**62)],
}


@pytest.fixture(autouse=True)
def fewer_resamples(monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 400)


def runs(rng, seeds, mean):
    """Draw normal results of variance 1, whose correlation between games is 0.9 within a seed."""
    luck = {seed: rng.normal() for own in seeds for seed in own}
    return [
        Sample(
            own,
            mean
            + 0.9**0.5 * np.array([luck[s] for s in own])
            + 0.1**0.5 * rng.normal(size=len(own)),
        )
        for own in seeds
    ]


def coverage(intervals, truth):
    return np.mean([low <= truth <= high for _, low, high in intervals])


@pytest.mark.parametrize("seeds", SEEDS.values(), ids=SEEDS)
def test_the_pooled_iqm_covers_the_true_ratio_to_a_noisy_reference(seeds):
    rng = np.random.default_rng(0)
    found = [pooled_iqm(runs(rng, seeds, 10), runs(rng, seeds[::-1], 8)) for _ in range(TRIALS)]
    assert 0.89 <= coverage(found, 10 / 8) <= 0.99


@pytest.mark.parametrize("seeds", SEEDS.values(), ids=SEEDS)
def test_the_probability_of_improvement_covers_the_true_one(seeds):
    rng = np.random.default_rng(0)
    found = [
        probability_of_less(runs(rng, seeds, 0), runs(rng, seeds[::-1], 0.5)) for _ in range(TRIALS)
    ]
    assert 0.89 <= coverage(found, stats.norm.cdf(0.5 / 2**0.5)) <= 0.99


def test_a_reference_that_may_have_no_regret_leaves_the_ratio_unbounded():
    team, reference = (Sample(range(4), np.array(x)) for x in ([1.0] * 4, [0.0, 0.0, 0.0, 4.0]))
    value, _, high = pooled_iqm([team], [reference])
    assert value == 1
    assert high > 1e9
