"""Learning algorithms and experiments for the cooperative bandit games of `dag_env`.

A *player* is one decision maker. A *team* is a mapping from each player's name in a game to the
object that plays it.

Run experiments:

- `compare` runs several teams on one game over many seeds, and returns `Results`.
- `sweep` repeats that over a grid of games and hyperparameters, and returns a `Sweep`.
- Given `out=`, both store their work in a folder and resume from it. `load_results` and
  `load_sweep` open such a folder, and `write_report` redraws its page and figures.
- `merge` joins the folders of separate jobs that ran other seeds or teams of one experiment.

Read results:

- `Results` maps each team's label to a `TeamResult`, which holds its curves for every seed.
- Its summaries come as `Standing`, `Estimate` and `Interval`, and a sweep's winners as `Best`.
- `tax_outcomes` tabulates output, welfare and inequality in the game `optimal-tax`.
- `bounds` has the theoretical regret bounds.

Use the built-in teams:

- `list_teams` names them. `"tsallis-inf"` is the paper's algorithm.
- `make_team` builds one, of `BanditPlayer` objects, or of `BatchedPlayer` objects for many seeds.
- `play` runs a team in an environment, and `collect` also gives each `Transition`.
- `save_team` and `load_team` store what a team has learned.

Bring your own algorithm:

- Subclass `TeamLearner` for a deep method, which learns from a `Rollout` at a time. It may
  raise `DivergenceError`, which a tuning survives.
- Or pass `compare` a function `factory(game, seed)` that returns a team.
- Mark it with `batched` if it plays many seeds at once, or with `online` if it runs its own
  training loop.
- `rules` registers a single-player bandit algorithm, from which teams are then built.

Example:
    >>> import agents
    >>> results = agents.compare("climbing", ["tsallis-inf", "random"], rounds=1000, seeds=4)
    >>> results.ranking()[0].label
    'tsallis-inf'
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # to a type checker, "as" marks a name as exported
    # isort: off
    from agents import bounds as bounds, rules as rules
    from agents.analysis.record import Standing as Standing
    from agents.analysis.statistics import Estimate as Estimate, Interval as Interval
    from agents.analysis.team_result import TeamResult as TeamResult
    from agents.analysis.tuning import Best as Best
    from agents.engine.round_by_round import batched as batched
    from agents.engine.loop import Transition as Transition, collect as collect, play as play
    from agents.engine.online import online as online
    from agents.engine.team_learner import Rollout as Rollout, TeamLearner as TeamLearner
    from agents.engine.team_learner import DivergenceError as DivergenceError
    from agents.experiment.merging import merge as merge
    from agents.experiment.results import Results as Results, load_results as load_results
    from agents.experiment.compare import compare as compare
    from agents.experiment.sweeps.results import Sweep as Sweep, load_sweep as load_sweep
    from agents.experiment.compare import sweep as sweep
    from agents.report.games.tax_outcomes import tax_outcomes as tax_outcomes
    from agents.report.policy_table import policy_table as policy_table
    from agents.experiment.sweeps.results import write_report as write_report
    from agents.teams.catalogue import list_teams as list_teams
    from agents.teams.players.batched import BatchedPlayer as BatchedPlayer
    from agents.teams.players.saving import load_team as load_team, save_team as save_team
    from agents.teams.players.single import BanditPlayer as BanditPlayer, make_team as make_team

# Each name is imported on first use, which keeps `dag-bandit --help` quick.
_NAMES_BY_MODULE = {
    "engine.round_by_round": ["batched"],
    "engine.loop": ["Transition", "collect", "play"],
    "engine.online": ["online"],
    "engine.team_learner": ["DivergenceError", "Rollout", "TeamLearner"],
    "experiment.merging": ["merge"],
    "experiment.results": ["Results", "load_results"],
    "experiment.sweeps.results": ["Sweep", "load_sweep", "write_report"],
    "experiment.compare": ["compare", "sweep"],
    "report.games.tax_outcomes": ["tax_outcomes"],
    "report.policy_table": ["policy_table"],
    "analysis.record": ["Standing"],
    "analysis.statistics": ["Estimate", "Interval"],
    "analysis.team_result": ["TeamResult"],
    "analysis.tuning": ["Best"],
    "teams.catalogue": ["list_teams"],
    "teams.players.batched": ["BatchedPlayer"],
    "teams.players.single": ["BanditPlayer", "make_team"],
    "teams.players.saving": ["load_team", "save_team"],
}
__all__ = ["bounds", "rules"]
__all__ += sorted(name for names in _NAMES_BY_MODULE.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    if name in __all__:  # a submodule
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
