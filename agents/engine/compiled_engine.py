"""The `Engine` around the compiled loop, which is in `compiled`."""

from collections.abc import Sequence

from agents.engine.base import Engine, RoundsCallback, Trained, split_evenly
from agents.engine.compiled import VECTOR_LANES, Block, play_block, run_compiled, widest_block
from agents.engine.recording import Curves, Horizon
from agents.teams.algorithms.tree import with_cusums
from agents.teams.plan import Plan
from agents.teams.players.single import trained_players
from dag_env import Game, UsageError
from dag_env.rewards.base import CompiledReward
from dag_env.user_code.seeding import compiled_generators

# A long run gets smaller blocks, so that an interruption loses less work.
_LONG_RUN_TURNS = 10**7
_LONG_RUN_LANES = 32


class CompiledEngine(Engine):
    """Runs a `Plan` on a `CompiledReward` in Numba kernels, which release the GIL."""

    name = "compiled"
    round_cost = 1
    runs_in_threads = True
    team: Plan

    def run(
        self, game: Game, seeds: Sequence[int], horizon: Horizon, progress: RoundsCallback
    ) -> Curves:
        """Play the seeds together, and refuse a kernel that draws from a global generator."""
        assert isinstance(game.reward, CompiledReward)
        initial_state = None if self.team.rule.is_built_in else compiled_generators()

        def check_generators(rounds: int) -> None:
            if initial_state and compiled_generators() != initial_state:
                raise UsageError(
                    f"The rule of {self.team.name!r} draws from np.random or random, which its "
                    "seeds would share. Draw from its keys, with agents.rules.draw or uniform."
                )
            progress(rounds)

        return run_compiled(self.team, game.reward, seeds, horizon, check_generators)

    def train(self, game: Game, seed: int, block: Sequence[int], horizon: Horizon) -> Trained:
        """Play the seed in the compiled loop, and move the loop's state into player objects."""
        assert isinstance(game.reward, CompiledReward)
        single = Block(with_cusums(self.team), game.reward, [seed], horizon)
        curves = play_block(single, horizon, lambda _: None)
        return Trained(curves, trained_players(self.team, single.bandits()))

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
