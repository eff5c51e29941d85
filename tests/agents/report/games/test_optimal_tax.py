"""`tax_outcomes` and the report's section on `optimal-tax`, against plain Python."""

import itertools
import pickle
import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import agents
from agents.analysis.measures import REGRET
from agents.analysis.suite import Suite
from agents.analysis.tax_outcomes import gini
from agents.report.games import sweep_parts
from agents.report.games.optimal_tax import SECTION
from dag_env import UsageError, load_game
from dag_env.players.seating import FixedPolicy
from tests.helpers import DATA
from tests.helpers.optimal_tax import equilibrium, random_economy, welfare, worker_outcome


def run(team="random", rounds=12, rewards_only=False, out=None, **parameters):
    game = load_game("optimal-tax", **parameters)
    return agents.compare(game, [team], rounds, 3, rewards_only=rewards_only, out=out)


def table(results):
    return agents.tax_outcomes(results).set_index("agent")


def figures(results):
    return {drawing.name: drawing.figure for drawing in SECTION.figures(results)}


def lorenz_gini(incomes):
    """Return twice the area between the diagonal and the Lorenz curve."""
    shares = np.cumsum([0, *sorted(incomes)]) / sum(incomes)
    return 1 - (shares[1:] + shares[:-1]).mean()


def expected_row(economy, policy, hours):
    incomes, taxes, _, _ = np.array(
        [worker_outcome(economy, worker, policy, own) for worker, own in enumerate(hours)]
    ).T
    best = max(equilibrium(economy, each)[1] for each in itertools.product(*economy["rates"]))
    untaxed = equilibrium(economy, [0] * len(policy))[1]
    own = welfare(economy, policy, hours)
    replies = equilibrium(economy, policy)[0]
    willing = [worker_outcome(economy, worker, policy, h)[1] for worker, h in enumerate(replies)]
    credited = own - taxes.sum() + np.minimum(taxes, willing).sum()
    gain = best - untaxed if best > untaxed + 1e-9 else np.nan
    return {f"rate_{number}": rate for number, rate in enumerate(policy, 1)} | {
        "output": incomes.sum(),
        "revenue": taxes.sum(),
        "welfare": own,
        "welfare_share": (own - untaxed) / gain,
        "credited_welfare": credited,
        "credited_share": (credited - untaxed) / gain,
        "gini_before": lorenz_gini(incomes),
        "gini_after": lorenz_gini(incomes - taxes + taxes.mean()),
        "best_choice_share": np.mean(np.equal(hours, replies)),
    }


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("modifiers", "shift"),
    [
        ({"rewards_only": True, "noise": "bernoulli"}, 0),
        ({"observes": {"planner": ["worker_2"], "worker_1": ["planner"]}}, 0),
        ({"switches": 2, "period": 4, "swing": 0.5, "jam": 0.5}, 2),
        ({"switches": 1, "period": 4}, 1),
    ],
)
def test_the_table_equals_plain_python(seed, modifiers, shift):
    economy = random_economy(seed)
    shock = {"skills": economy["skills"][::-1], "shock": 12, "later_skills": economy["skills"]}
    results = run(**economy | shock, **modifiers)
    policies, rows = list(itertools.product(*economy["rates"])), []
    for joint in results["random"].final_actions:
        named = dict(zip(results.game.players, joint - shift, strict=True))
        planner, *workers = (named[name] for name in sorted(named))
        rows.append(
            expected_row(economy, policies[planner], [economy["hours"][a] for a in workers])
        )
    best = max(policies, key=lambda policy: equilibrium(economy, policy)[1])
    expected = {"random": pd.DataFrame(rows).mean().to_dict()}
    for label, policy in [("(optimum)", best), ("(no tax)", [0] * len(best))]:
        expected[label] = expected_row(economy, policy, equilibrium(economy, policy)[0])
    for label, row in expected.items():
        assert table(results).loc[label].to_dict() == pytest.approx(row, nan_ok=True)


@pytest.mark.parametrize("seed", range(4))
def test_each_workers_amounts_equal_plain_python(seed):
    economy = random_economy(seed)
    shock = {"skills": economy["skills"][::-1], "shock": 12, "later_skills": economy["skills"]}
    results = run(**economy | shock, switches=1, period=4)
    policies = list(itertools.product(*economy["rates"]))

    def amounts(policy, hours):
        own = [worker_outcome(economy, worker, policy, h) for worker, h in enumerate(hours)]
        income, tax, utility, _ = np.array(own).T
        return np.array([income, tax, [tax.mean()] * len(tax), utility + tax.mean()]).T

    no_tax, best = [0] * len(policies[0]), max(policies, key=lambda p: equilibrium(economy, p)[1])
    before = amounts(no_tax, equilibrium(economy, no_tax)[0]) * [0, 0, 0, 1]
    played = [
        amounts(policies[planner], [economy["hours"][action] for action in workers])
        for planner, *workers in results["random"].final_actions - 1
    ]
    optimal = amounts(best, equilibrium(economy, best)[0])
    columns, rows = SECTION.csv_files(results)["tax_workers"]
    found = pd.DataFrame(rows, columns=columns).set_index("agent")
    for label, expected in [("random", np.mean(played, axis=0)), ("(optimum)", optimal)]:
        assert found.loc[label, "skill"].tolist() == economy["skills"]
        own = found.loc[label, ["income", "tax", "transfer", "utility_change"]]
        assert own.to_numpy() == pytest.approx(expected - before)


def test_the_page_says_who_gained_and_folds_no_note(tmp_path):
    run(skills=[100, 20], brackets=[], rates=[0.5], hours=[0.5, 1], elasticity=1, out=tmp_path)
    section = (tmp_path / "report.html").read_text("utf-8").split("<h2>Taxation")[1]
    assert "Compare teams by the credited gain" in section
    assert "<details" not in section
    # Both work half time. Their utilities fall from s / 2 to s / 8, and each gets 15 back.
    text = " ".join(re.sub("<[^>]*>", " ", section).split())
    assert "(optimum) worker_2 7.50 20.0 10.0 5.00 15.0 worker_1 -22.5 100 50.0 25.0 15.0" in text


def test_of_many_workers_the_page_shows_the_range_and_the_file_has_all():
    results = run(workers=100)
    _, (_, rows, _), notes = SECTION.tables(results)[1]
    assert [len(rows), rows[0][1], rows[-1][1]] == [2 * 8, "worker_1", "worker_100"]
    assert "8 of the 100 workers" in notes[-1]
    assert len(SECTION.csv_files(results)["tax_workers"][1]) == 2 * 100


def fixed_planner(game, seed, policy=0):
    return {name: FixedPolicy(lambda _, a=policy * (name == "planner"): a) for name in game.players}


def parts(sweep):
    return sweep_parts(Suite(sweep.points, REGRET))


def test_a_sweeps_page_gives_learned_and_optimal_rates_against_its_key(tmp_path):
    economy = {"skills": [20, 100], "brackets": [], "rates": [[0.1, 0.3, 0.5, 0.7]], "aversion": 2}
    economy |= {"hours": np.linspace(0, 1, 21).tolist()}
    grid, teams = {"elasticity": [2, 0.25]}, [fixed_planner, "random"]
    sweep = agents.sweep("optimal-tax", grid, teams, 5, 3, parameters=economy, out=tmp_path)
    best = [
        max(economy["rates"][0], key=lambda r: equilibrium(economy | {"elasticity": e}, [r])[1])
        for e in (0.25, 2)
    ]
    assert best[0] > best[1]
    [drawing], (rates, _) = parts(sweep)
    lines = {line.get_label(): line.get_xydata().tolist() for line in drawing.figure.axes[0].lines}
    assert lines["(optimum)"] == [[0.25, best[0]], [2, best[1]]]
    assert np.array(lines["fixed_planner"]) == pytest.approx(np.array([[0.25, 0.1], [2, 0.1]]))
    assert rates.table.rows[1][:3] == ["elasticity=0.25", f"{best[0]:.0%}", "10%"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert 'alt="Learned and optimal rates against elasticity"' in page
    assert "<h2>Credited gain" in page
    assert (tmp_path / "sweep_tax_rates_1.png").exists()


def test_a_tuned_team_has_the_rates_of_its_best_setting_and_other_games_have_none():
    tune = {"fixed_planner.policy": [0, 1, 2]}
    sweep = agents.sweep(["climbing", "optimal-tax"], {}, [fixed_planner], 5, 1, tune=tune)
    [best] = [each for each in sweep.best() if each.game == {"game": "optimal-tax"}]
    policy = load_game("optimal-tax").graph.label("planner", best.setting["fixed_planner.policy"])
    drawings, (rates, _) = parts(sweep)
    assert rates.table.rows == [["optimal-tax", "40%/40%", policy]]
    assert not drawings
    assert parts(sweep.select(game="climbing")) == ([], [])


def test_a_sweep_over_brackets_has_a_figure_for_each_value_of_its_other_key():
    grid = {"brackets": [[], [30]], "workers": [1, 2]}
    drawings, _ = parts(agents.sweep("optimal-tax", grid, ["random"], 2, 1))
    assert [each.description.split(", ")[1] for each in drawings] == ["workers=1", "workers=2"]
    for line in drawings[0].figure.axes[1].lines:  # a flat tax has no second bracket
        assert np.isnan(line.get_ydata()).tolist() == [True, False]


def test_the_gini_coefficient():
    incomes = np.array([[5, 5, 5, 5], [0, 0, 8, 0], [0, 0, 0, 0], [3, -1, 1, 1.0]])
    assert gini(incomes).tolist() == [0, 0.75, 0, 0.75]
    assert gini(np.array([[7.0]])) == 0


@pytest.mark.filterwarnings("ignore:.*switches")
def test_a_team_that_follows_the_switches_stays_at_the_optimum():
    game = load_game(load_game("optimal-tax", switches=2, period=3), switches=1, period=9)
    best = load_game("optimal-tax").best_joint_action(1).actions

    def follow(game, seed):
        def player(name):
            shifts = iter([0, 0, 0, 1, 1, 1, 2, 2, 2, 3])
            return FixedPolicy(
                lambda _: (best[name] + next(shifts)) % game.graph.action_counts[name]
            )

        return {name: player(name) for name in game.players}

    results = agents.compare(game, [follow], 10, 1, checkpoints=5)
    assert results["follow"].dynamic_regret == pytest.approx(0, abs=1e-9)
    assert table(results).loc["follow"].to_dict() == table(results).loc["(optimum)"].to_dict()
    rates = figures(results)["tax_rates"].axes[0].lines[0].get_ydata()
    assert set(rates[~np.isnan(rates)]) == {0.4}
    assert np.isnan(rates).any()  # where a switch falls between two checkpoints


def test_the_laffer_curve_peaks_where_the_formulas_say():
    results = run(elasticity=1, hours=np.linspace(0, 1, 201), rates=[0.2])
    economy = results.game.reward.economy
    gap = 1 - np.average(economy.weights, weights=economy.skills)
    panels = figures(results)["laffer_curve"].axes
    for axes, peak in zip(panels, [gap / (gap + 1), 0.5], strict=True):
        (rates, stepped), (_, smooth) = (line.get_data() for line in axes.lines)
        assert stepped == pytest.approx(smooth)
        assert rates[stepped.argmax()] == pytest.approx(peak, abs=0.005)


def test_a_stored_folder_gives_the_same_table_in_its_page_and_file(tmp_path):
    fresh = agents.tax_outcomes(run(out=tmp_path, switches=1, period=5))
    pd.testing.assert_frame_equal(agents.tax_outcomes(agents.load_results(tmp_path)), fresh)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tax_outcomes.csv"), fresh)
    assert "40%/40%" in (tmp_path / "report.html").read_text("utf-8").split("(optimum)")[1]


def test_without_the_planners_counts_the_page_says_what_is_missing():
    results = run(rates=np.linspace(0, 1, 23))
    assert set(figures(results)) == {"tax_schedule", "laffer_curve"}
    assert "too many policies" in SECTION.tables(results)[0].notes[-1]


def test_workers_whose_actions_are_not_counted_are_measured():
    results = run(workers=100)
    hours = np.array(results.game.reward.economy.hours)[results["random"].final_actions[:, 1:]]
    output = (hours @ results.game.reward.economy.skills).mean()
    assert "worker_100" not in results["random"].action_counts
    assert table(results).loc["random", "output"] == pytest.approx(output)


def test_there_is_no_welfare_share_if_no_tax_is_best():
    results = run(aversion=0)
    assert table(results)["welfare_share"].isna().all()
    assert SECTION.tables(results)[0].table.rows[0][2] == "n/a"


def test_a_sweep_has_rows_for_each_point_of_the_game():
    sweep = agents.sweep("optimal-tax", {"elasticity": [0.1, 1]}, ["random"], 5, 2)
    rates = agents.tax_outcomes(sweep).pivot(index="elasticity", columns="agent", values="rate_1")
    assert rates.loc[0.1, "(optimum)"] > rates.loc[1, "(optimum)"]
    mixed = agents.sweep(["climbing", "optimal-tax"], {}, ["random"], 5, 2)
    assert set(agents.tax_outcomes(mixed)["game"]) == {"optimal-tax"}


def test_a_tuned_sweep_begins_with_every_teams_keys():
    tune = {"ucb.c": [1], "exp3.rate": [2]}
    sweep = agents.sweep("optimal-tax", {"workers": [1]}, ["ucb", "exp3"], 5, 2, tune=tune)
    table = agents.tax_outcomes(sweep)
    assert list(table)[:4] == ["workers", "ucb.c", "exp3.rate", "agent"]
    assert table.dropna(subset="exp3.rate")["agent"].tolist() == ["exp3", "(optimum)", "(no tax)"]


def test_other_games_are_refused():
    for other in (agents.compare("taxation", ["random"], 2, 1), "results/optimal-tax"):
        with pytest.raises(UsageError, match="Results or the Sweep of the game 'optimal-tax'"):
            agents.tax_outcomes(other)


def test_memory_does_not_grow_with_seeds_times_hours():
    game = load_game("optimal-tax", workers=1, rates=[0.2], hours=np.linspace(0, 1, 5000))
    results = agents.compare(game, ["random"], 1, 512, workers=1)
    tracemalloc.start()
    agents.tax_outcomes(results)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 512 * 5000 / 4


def test_a_pickled_sweep_rebuilds_a_large_game_with_the_hours_that_it_had():
    sweep = pickle.loads((DATA / "pickles-0.5" / "large-tax-sweep.pkl").read_bytes())
    assert (
        load_game(
            "optimal-tax", elasticity=3, workers=25, brackets=[20, 40, 60]
        ).reward.economy.hours[0]
        == 0
    )
    for each in (sweep, pickle.loads(pickle.dumps(sweep))):
        [(_, results)] = each.points
        assert results.game.reward.economy.hours == (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1)
        assert results.game.best_joint_action(1).actions == results.best_actions
