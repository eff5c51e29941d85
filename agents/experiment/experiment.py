"""`Experiment`: some teams on one game, with all that can be checked before they run."""

from typing import NamedTuple

from agents.engine.recording import Horizon, checkpoints_up_to
from agents.experiment.run_spec import RunSpec
from agents.experiment.team_arguments import Teams, make_run_specs
from agents.store.manifest import Manifest, TeamEntry
from dag_env import UsageError, load_game
from dag_env.compute.rng import checked_seed
from dag_env.errors import whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import GameLike
from dag_env.games.serialization import game_to_record
from dag_env.observations.encodings import encoding_named

MAX_SEEDS = 1_000_000
MAX_CHECKPOINTS = 10_000


class RunOptions(NamedTuple):
    """How the teams are run. `compare` describes each option, and `Experiment` checks it.

    The exception is `settings`: the parameters that the game was given, as text for the report.
    """

    rounds: int
    seeds: int
    seed: int = 0
    checkpoints: int | None = None
    engine: str = "auto"
    observation: str = "one-hot"
    rewards_only: bool = False
    settings: str = ""


class Experiment:
    """A request to compare teams. The constructor raises for mistakes, and runs nothing.

    Attributes:
        specs: Each team on the game.
        has_regret: Whether regret will be known.
        has_best: Whether that needs a search. Against an adversary, each seed has its own best
            joint action instead, which its curves hold.
    """

    def __init__(self, game: GameLike, teams: Teams, options: RunOptions) -> None:
        self.game, self.settings = load_game(game), options.settings
        self.rounds = whole_number("rounds", options.rounds, 1, MAX_ROUNDS)
        first = checked_seed(options.seed)
        self.seeds = range(first, first + whole_number("seeds", options.seeds, 1, MAX_SEEDS))
        if (checkpoints := options.checkpoints) is not None:
            checkpoints = whole_number("checkpoints", checkpoints, 0, MAX_CHECKPOINTS)
        self.checkpoints = checkpoints_up_to(self.rounds, checkpoints)
        encoding_named(options.observation)  # refuses an unknown name
        horizon = Horizon(self.checkpoints)
        self.specs = make_run_specs(self.game, teams, horizon, options.engine, options.observation)
        self.has_regret = self.game.reward.knows_means and not options.rewards_only
        self.has_best = self.has_regret and not self.game.reward.is_adaptive
        try:
            if self.has_regret:
                self.game.reward.check_hindsight(self.rounds)
        except UsageError as error:
            advice = "Or compare rewards alone, with --rewards-only (rewards_only=True)."
            raise UsageError(f"{error} {advice}") from None

    def entry(self, spec: RunSpec) -> TeamEntry:
        """Return a team's entry in the manifest."""
        return TeamEntry(spec.label, spec.definition, spec.engine.name, len(self.seeds))

    def manifest(self) -> Manifest:
        """Return the manifest of a folder that holds this request alone."""
        identity = game_to_record(self.game), self.checkpoints.tolist(), self.seeds[0]
        teams = list(map(self.entry, self.specs))
        return Manifest(*identity, self.has_best, teams, settings=self.settings)
