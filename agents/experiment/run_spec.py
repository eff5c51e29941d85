"""`RunSpec`: one team on one game, which is all that a worker needs to run some seeds."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field

import numpy as np

from agents import memory
from agents.analysis.points import Point
from agents.analysis.team_result import TeamDefinition
from agents.engine.base import COMPILED_TURN_SECONDS, Engine, RoundsCallback, Trained
from agents.engine.recording import Curves, Horizon, StopPlay
from agents.engine.team_learner import DivergenceError
from agents.named_teams import Cost
from agents.teams.plan import Plan
from dag_env import Game, UsageError
from dag_env.user_code.seeding import seeded
from dag_env.user_code.snapshot import Copy, Snapshot

USER_ERROR_NOTE = "Raised while"  # starts the note added to an exception from a team or a reward

BANDIT_MEMORY_ADVICE = (
    "A player keeps a bandit for each joint action of its parents that it has seen. Use fewer "
    "rounds or cores (--workers), fewer parents for each player, or an independent team."
)


def is_from_play(error: BaseException) -> bool:
    """Return whether a team or a reward raised an error, rather than the disk or an executor."""
    return any(note.startswith(USER_ERROR_NOTE) for note in getattr(error, "__notes__", ()))


@dataclass(frozen=True, eq=False)
class RunSpec:
    """One team on one game.

    Attributes:
        label: The team's name in the results.
        definition: What identifies the team in a results folder.
        game: The game.
        horizon: How far to play, and what to record.
        engine: The team, and the way to run it.
        setting: The part of a sweep's point that tunes this team.
        cost: The rough cost of a named team. That of the user's own is unknown.
    """

    label: str
    definition: TeamDefinition
    game: Game
    horizon: Horizon
    engine: Engine
    setting: Point = field(default=Point({}))
    cost: Cost | None = None

    @property
    def rounds(self) -> int:
        """The number of rounds that each seed plays."""
        return self.horizon.rounds

    @property
    def plan(self) -> Plan | None:
        """The plan of a bandit team that was given by name, or None for any other team."""
        team = self.engine.team
        return team if isinstance(team, Plan) else None

    @property
    def is_built_in(self) -> bool:
        """Whether the definition fully describes the team, because it runs no user code."""
        return self.definition.revision is not None

    @property
    def runs_user_code(self) -> bool:
        """Whether the team or the game's reward is the user's own code."""
        return not (self.is_built_in and self.game.reward.is_built_in)

    @property
    def round_cost(self) -> int:
        """Roughly how long a round takes, relative to the compiled engine."""
        turn_seconds = self.cost.seconds / len(self.game.players) if self.cost else 0
        return max(self.engine.round_cost, round(turn_seconds / COMPILED_TURN_SECONDS))

    def split_seeds(self, seeds: Sequence[int], workers: int) -> list[Sequence[int]]:
        """Split seeds into blocks for `run`, to keep the workers evenly busy."""
        return self.engine.split_seeds(self.game, seeds, self.rounds, workers)

    def take_snapshot(self) -> None:
        """Pickle the user's code, and raise if it holds something that seeds cannot each copy."""
        _ = self._snapshot

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_snapshot"}

    @functools.cached_property
    def _snapshot(self) -> Snapshot | None:
        """The engine and any Python reward, of which each seed loads a copy."""
        is_needed = self.runs_user_code and not self.engine.runs_in_threads
        return self._new_snapshot(new_classes=False) if is_needed else None

    def run(self, seeds: Sequence[int], progress: RoundsCallback = lambda _: None) -> Curves:
        """Play a block of seeds to the last checkpoint, stopping if memory is about to run out."""
        return self._run(seeds, self.horizon, progress)

    def run_start(self, seeds: Sequence[int], rounds: int) -> Curves:
        """Play the first rounds of a block's first seed, and return the record of the last one.

        A batched team plays the whole block, since it may behave differently on fewer seeds. The
        run keeps its horizon and is stopped early, since a training loop may read `game.rounds`.
        """
        records: list[Curves] = []

        def stop(latest: Curves) -> None:
            records.append(latest)
            raise StopPlay

        checkpoints = np.unique([min(rounds, self.rounds), self.rounds])
        try:
            played = seeds if self.engine.depends_on_block else seeds[:1]
            self._run(played, Horizon(checkpoints, on_checkpoint=stop), lambda _: None)
        except (StopPlay, Exception):  # a user's loop may turn the stop into an error of its own
            if not records:
                raise
        return records[0]

    def train(self, seed: int, block: Sequence[int]) -> Trained:
        """Play a seed as `run` does within `block`, and return its record and its players."""
        with self._naming_the_team():
            with self._own_copy(block, self._snapshot) as (engine, game, copy):
                before = copy and copy.class_state()
                trained = engine.train(game, seed, block, self.horizon)
                if before == (copy and copy.class_state()):
                    return trained
            # Some of what was learned is in the user's classes, which have now been restored.
            with self._own_copy(block, self._new_snapshot(new_classes=True)) as (engine, game, _):
                return engine.train(game, seed, block, self.horizon)

    def _run(self, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback) -> Curves:
        guard = memory.MemoryGuard()

        def check_memory(rounds: int) -> None:
            guard.check()
            progress(rounds)

        with self._naming_the_team():
            if self.engine.runs_in_threads:
                return self.engine.run(self.game, seeds, horizon, check_memory)
            records = []
            for block in [seeds] if self.engine.depends_on_block else [[seed] for seed in seeds]:
                with self._own_copy(block, self._snapshot) as (engine, game, _):
                    records.append(engine.run(game, block, horizon, check_memory))
            return Curves.joined(records)

    def _new_snapshot(self, new_classes: bool) -> Snapshot:
        game = None if self.game.reward.is_built_in else self.game
        owners = [] if self.is_built_in else [f"the team {self.label!r}"]
        owners += [f"the reward of {game.name!r}"] if game else []
        return Snapshot((self.engine, game), "The code of " + " or ".join(owners), new_classes)

    @contextlib.contextmanager
    def _own_copy(
        self, seeds: Sequence[int], snapshot: Snapshot | None
    ) -> Iterator[tuple[Engine, Game, Copy | None]]:
        """Seed the global generators, and yield the engine and the game for these seeds."""
        with seeded(seeds):
            if snapshot is None:
                yield self.engine, self.game, None
                return
            with snapshot.load(seeds) as copy:
                engine, game = copy.value
                yield engine, game or self.game, copy

    @contextlib.contextmanager
    def _naming_the_team(self) -> Iterator[None]:
        """Add the team and the game to an error."""
        try:
            yield
        except MemoryError as error:
            advice = BANDIT_MEMORY_ADVICE if self.plan else self.engine.memory_advice
            raise UsageError(
                f"{self.label!r} is running out of memory on {self.game.name!r}, and was stopped. "
                + advice
            ) from error
        except DivergenceError as error:
            raise DivergenceError(f"{self.label!r} on {self.game.name!r}: {error}") from None
        except (UsageError, CancelledError):
            raise
        except Exception as error:
            error.add_note(f"{USER_ERROR_NOTE} {self.label!r} played {self.game.name!r}.")
            raise
