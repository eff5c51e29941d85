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

import lazy_loader

# Each name in __init__.pyi is imported on first use, which keeps `dag-bandit --help` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
