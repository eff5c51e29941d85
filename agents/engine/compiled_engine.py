"""The `Engine` around the compiled loop, which is in `compiled`."""

from collections.abc import Sequence

from agents.engine.base import Engine, RoundsCallback, Trained, run_each_seed, split_evenly
from agents.engine.compiled import VECTOR_LANES, Block, play_block, run_compiled, widest_block
from agents.engine.recording import Curves, Horizon
from agents.teams.algorithms.tree import with_cusums
from agents.teams.plan import Plan
from agents.teams.players.single import trained_players
from dag_env import Game, UsageError
from dag_env.rewards.base import CompiledReward
from dag_env.user_code.numba_random import compiled_generators
from dag_env.user_code.seeding import run_seeded

# A long run gets smaller blocks, so that an interruption loses less work.
_LONG_RUN_TURNS = 10**7
_LONG_RUN_LANES = 32


class _GlobalGeneratorUsedError(Exception):
    """A kernel drew from `np.random` or `random`, which all lanes of a block share."""


class CompiledEngine(Engine):
    """Runs a `Plan` on a `CompiledReward` in Numba kernels, which release the GIL."""

    name = "compiled"
    round_cost = 1
    runs_in_threads = True
    team: Plan

    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Play the seeds together, or one at a time if a kernel uses a global random generator.

        Such a draw shows only when it happens, which is usually in the first round. The block is
        then abandoned, and each seed starts again with the generators seeded for it.
        """
        plan, reward = self.team, game.reward
        assert isinstance(reward, CompiledReward)
        if plan.rule.is_built_in and reward.is_built_in:
            return run_compiled(plan, reward, seeds, horizon, progress)

        initial_state = compiled_generators()

        def check_generators(rounds: int) -> None:
            if compiled_generators() != initial_state:
                raise _GlobalGeneratorUsedError
            progress(rounds)

        def run_seed(seed: int, seed_progress: RoundsCallback) -> Curves:
            return run_compiled(plan, reward, [seed], horizon, seed_progress)

        try:
            return run_compiled(plan, reward, seeds, horizon, check_generators)
        except _GlobalGeneratorUsedError:
            if any(bandit.opening for bandit in plan.bandits):
                raise UsageError(
                    f"The copies of {plan.name!r} cannot stay in step: its rule draws from "
                    "np.random or random. Draw from its keys instead, with agents.rules.draw or "
                    "uniform."
                ) from None
        return run_each_seed(run_seed, seeds, progress)

    def train(
        self,
        game: Game,
        seed: int,
        block: Sequence[int],
        horizon: Horizon,
        progress: RoundsCallback,
    ) -> Trained:
        """Play the seed in the compiled loop, and move the loop's state into player objects."""
        plan, reward = self.team, game.reward
        assert isinstance(reward, CompiledReward)

        def run_seed(seed_progress: RoundsCallback) -> Trained:
            single = Block(with_cusums(plan), reward, [seed], horizon)
            curves = play_block(single, horizon, seed_progress)
            return Trained(curves, trained_players(plan, single.bandits()))

        if plan.rule.is_built_in and reward.is_built_in:
            return run_seed(progress)
        return run_seeded([seed], run_seed, progress)  # a kernel may use a global generator

    def split_seeds(
        self, game: Game, seeds: Sequence[int], rounds: int, workers: int
    ) -> list[Sequence[int]]:
        """Make blocks that fit in memory and, given enough seeds, fill whole SIMD vectors."""
        assert isinstance(game.reward, CompiledReward)
        max_size = widest_block(self.team, game.reward, rounds)
        if rounds * len(game.players) > _LONG_RUN_TURNS:
            max_size = min(max_size, _LONG_RUN_LANES)
        fills_vectors = min(max_size, len(seeds) / workers) >= VECTOR_LANES
        return split_evenly(seeds, workers, max_size, VECTOR_LANES if fills_vectors else 1)
