"""`RunOptions`: the arguments of `compare` and `sweep` that every experiment of a call shares."""

from typing import NamedTuple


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
    trust: bool = False
    fresh: bool = False
    settings: str = ""
