"""The entries of the deep learners. Nothing here imports torch."""

import contextlib
import dataclasses
import importlib.util
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any

from agents.analysis.definition import TeamDefinition
from agents.catalogue.batched import METHODS, rollout_engine
from agents.catalogue.entry import Cost, Entry, Section
from agents.engine.base import Engine
from agents.engine.online import OnlineEngine
from agents.learners.catalogue import LEARNERS, DeepLearner
from agents.parameters import checked_values
from dag_env import Game, UsageError
from dag_env.errors import missing_extra

# For each pip extra: its library's name in messages, the module that shows it to be installed, and
# the packages whose versions are part of a learner's definition.
_EXTRAS = {
    "torch": ("PyTorch", "torch", ()),
    "sb3": (
        "Stable-Baselines3",
        "stable_baselines3",
        ("stable-baselines3", "sb3-contrib", "torch"),
    ),
    "benchmarl": ("BenchMARL", "benchmarl", ("benchmarl", "torchrl", "tensordict", "torch")),
}


@dataclasses.dataclass(frozen=True)
class LearnerEntry(Entry):
    """A deep learner.

    Attributes:
        extra: The pip extra that it needs, as a key of `_EXTRAS`.
        build: Is given the name, the checked hyperparameters and the game, once the extra is known
            to be installed. It returns the engine and the cost, or refuses the game with a
            `UsageError`. It may import torch.
    """

    extra: str
    build: Callable[[str, dict[str, float], Game], tuple[Engine, Cost]]

    def prepare(
        self, given: Mapping[str, Any], game: Game, rounds: int
    ) -> tuple[TeamDefinition, Engine, Cost]:
        """Check the hyperparameters and the extra, and build the engine."""
        values = checked_values(self.name, self.parameters, given)
        if values["every"] > rounds:
            raise UsageError(
                f"{self.name!r} learns after every={values['every']:,} rounds, so in a run of "
                f"{rounds:,} it would never learn. Play more rounds, or lower every, as in "
                f"{self.name}:every=N."
            )
        library, module, packages = _EXTRAS[self.extra]
        if not _is_installed(module):
            raise UsageError(missing_extra(f"The learner {self.name!r}", library, self.extra))
        engine, cost = self.build(self.name, values, game)
        versions = {package: metadata.version(package) for package in packages} or None
        return TeamDefinition(None, self.name, values, self.revision, versions), engine, cost


def _is_installed(module: str) -> bool:
    with contextlib.suppress(ImportError, ValueError):
        return importlib.util.find_spec(module) is not None
    return False


def _library_loop(name: str, values: dict[str, float], game: Game) -> tuple[Engine, Cost]:
    """Run another library's own training loop, a seed at a time."""
    importlib.import_module(f"agents.learners.{LEARNERS[name].extra}")  # so that torch gets seeded
    seconds = len(game.players) * LEARNERS[name].seconds_per_turn
    advice = "For an answer in minutes, try --rounds 20000 --seeds 3 (rounds=20_000, seeds=3)."
    return OnlineEngine(DeepLearner.named(name, values), keeps_model=True), Cost(seconds, advice)


def _library_section(extra: str) -> Section:
    library = _EXTRAS[extra][0]
    return Section(f"{library}'s deep learners, in the {extra} extra (try --rounds 20k --seeds 3)")


_BATCHED = Section("Deep learners for many seeds at once, in the torch extra")
LEARNER_ENTRIES = [
    LearnerEntry(name, method.summary, method.parameters, _BATCHED, "torch", rollout_engine)
    for name, method in METHODS.items()
] + [
    LearnerEntry(name, summary, parameters, _library_section(extra), extra, _library_loop)
    for name, (extra, summary, parameters, _) in LEARNERS.items()
]
