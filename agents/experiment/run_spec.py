"""`RunSpec`: one team on one game, which is all that a worker needs to run some seeds."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import TypeVar

from agents import memory
from agents.analysis.definition import TeamDefinition
from agents.analysis.points import Point
from agents.catalogue.entry import Cost
from agents.engine.base import COMPILED_TURN_SECONDS, Engine, RoundsCallback, Trained
from agents.engine.recording import Curves, Horizon, StopPlay
from agents.engine.team_learner import DivergenceError
from agents.teams.plan import Plan
from dag_env import Game, ObservationReader, UsageError
from dag_env.players.models import LiveModel
from dag_env.user_code import sharing
from dag_env.user_code.seeding import user_code_lock

Outcome = TypeVar("Outcome")

USER_ERROR_NOTE = "Raised while"  # starts the note added to an exception from a team or a reward

# The check for shared state skips these types. A game's reward is checked separately from a team
# that refers to the game, a trained model is reseeded for each seed, and the rest only fill caches.
_UNWATCHED = (Game, LiveModel, ObservationReader, Plan)

MEMORY_ADVICE = (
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
        argument_digests: What the definition leaves out, as in `TeamEntry`.
        setting: The part of a sweep's point that tunes this team.
        is_built_in: Whether the definition fully describes the team, because it runs no user code.
        cost: The rough cost of a named team. That of the user's own is unknown.
    """

    label: str
    definition: TeamDefinition
    game: Game
    horizon: Horizon
    engine: Engine
    argument_digests: dict[str, str] | None = None
    setting: Point = field(default=Point({}))
    is_built_in: bool = False
    cost: Cost | None = None
    _warnings_given: set[str] = field(default_factory=set, init=False, repr=False)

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

    def run(self, seeds: Sequence[int], progress: RoundsCallback = lambda _: None) -> Curves:
        """Play a block of seeds to the last checkpoint, stopping if memory is about to run out."""
        return self._guarded(
            functools.partial(self.engine.run, self.game, seeds, self.horizon), progress
        )

    def run_until(
        self, stops: Callable[[int, Curves], bool], seeds: Sequence[int], progress: RoundsCallback
    ) -> Curves:
        """Play until `stops(index, record)` holds at a checkpoint, and return that one's record.

        If it never holds, the whole record is returned.
        """
        stopped_at: list[Curves] = []

        def check(index: int, latest: Curves) -> None:
            if stops(index, latest):
                stopped_at.append(latest)
                raise StopPlay

        checked = replace(self, horizon=self.horizon._replace(on_checkpoint=check))
        try:
            curves = RunSpec.run(checked, seeds, progress)  # a subclass's `run` may call this
        except (StopPlay, Exception):  # a user's loop may turn the stop into an error of its own
            if not stopped_at:
                raise
            return stopped_at[0]
        return stopped_at[0] if stopped_at else curves

    def train(self, seed: int, block: Sequence[int]) -> Trained:
        """Play a seed as `run` does within `block`, and return its record and its players."""
        return self._guarded(
            functools.partial(self.engine.train, self.game, seed, block, self.horizon),
            lambda _: None,
        )

    def _guarded(
        self, play: Callable[[RoundsCallback], Outcome], progress: RoundsCallback
    ) -> Outcome:
        """Call `play` while watching memory and shared state, and name the team in any error."""
        watch = memory.MemoryGuard()

        def check_memory(rounds: int) -> None:
            watch.check()
            progress(rounds)

        try:
            if self.engine.runs_in_threads:
                return play(check_memory)
            with user_code_lock(), self._warning_of_shared_state():
                return play(check_memory)
        except MemoryError as error:
            raise UsageError(
                f"{self.label!r} is running out of memory on {self.game.name!r}, and was stopped. "
                + MEMORY_ADVICE
            ) from error
        except DivergenceError as error:
            raise UsageError(f"{self.label!r} on {self.game.name!r}: {error}") from None
        except CancelledError:
            raise
        except Exception as error:
            if not isinstance(error, UsageError):
                error.add_note(f"{USER_ERROR_NOTE} {self.label!r} played {self.game.name!r}.")
            raise

    @contextlib.contextmanager
    def _warning_of_shared_state(self) -> Iterator[None]:
        """Warn if the `with` block changes state that the team or reward shares between seeds."""
        reward = getattr(self.game.reward, "function", None)
        team = None if self.is_built_in else self.engine.team
        has_reward_changed = sharing.watch_for_changes(reward, _UNWATCHED)
        has_team_changed = sharing.watch_for_changes(team, _UNWATCHED)
        yield
        if has_reward_changed():
            role = "adversary" if self.game.reward.is_adaptive else "reward function"
            self._warn_once(
                f"The {role} changed something outside itself, such as a global variable or a "
                "class attribute. If rewards depend on it, each seed affects the next: make it an "
                "object that holds this state. If it is only a log, ignore this."
            )
        if has_team_changed():
            self._warn_once(
                f"{self.label!r} changed something that all seeds share, such as a player, table, "
                "network or random generator built outside its function, or a class attribute. If "
                "play depends on it, each seed affects the next: build it inside the function. If "
                "it is only a log, ignore this."
            )

    def _warn_once(self, message: str) -> None:
        """Warn once. Python's own record of warnings is reset whenever the filters change."""
        if message not in self._warnings_given:
            warnings.warn(message, stacklevel=1)
            self._warnings_given.add(message)
