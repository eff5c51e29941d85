"""The compiled engine: a built-in team on a built-in reward, for a block of seeds at once.

There is one loop for all teams and rewards. Their kernels reach it as function pointers.
"""

import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.engine.base import Engine, RoundsCallback, Trained, split_evenly
from agents.engine.greedy import Greedy
from agents.engine.recording import CurveRecorder, Curves, Horizon, RunningTotals, count_round
from agents.rules.base import CHOOSE_SIGNATURE, LEARN_SIGNATURE
from agents.teams.algorithms.forms import append_to_key, draw_opening_action
from agents.teams.algorithms.tree import with_cusums
from agents.teams.contexts import Contexts, has_room, load_context, most_bytes_per_lane
from agents.teams.greedy import greedy_actions
from agents.teams.plan import Plan
from agents.teams.players.single import trained_players
from agents.teams.policies.bandit import Bandit
from dag_env import Game, UsageError
from dag_env.compute.arithmetic import first_outside
from dag_env.compute.jit import Floats, Ints, Kernel, Keys, kernel, lane_zeros, with_kernels
from dag_env.nature import Nature, draw_lanes
from dag_env.rewards.base import PAY_SIGNATURE, REALISED, CompiledReward, RewardArrays
from dag_env.user_code.seeding import compiled_generators

VECTOR_LANES = 8
MAX_LANES = 64
_BLOCK_BYTES = 256 * 2**20
_SLICE_SECONDS = 0.1  # the loop returns to Python this often, for progress and Ctrl-C
# A long run gets smaller blocks, so that an interruption loses less work.
_LONG_RUN_TURNS = 10**7
_LONG_RUN_LANES = 32

_MEMBERS, _KEYS, _PARAMETERS, _STATE, _POLICY = range(5)  # the columns of _BanditArrays.starts


class _BanditArrays(NamedTuple):
    """The arrays of all bandits, one after another."""

    starts: Ints  # (bandits + 1, 5): where each bandit's part of the arrays below begins
    members: Ints  # (players, 2): a member's position and action count
    keys: Keys  # a row for each player, and for each shared stream
    openings: Ints  # (bandits,)
    is_factored: bool  # as in `BanditSpec`; such a team has one bandit
    parameters: Floats
    state: Floats
    policy: Floats
    arms: Ints  # (bandits, lanes): this round's choice
    work: Floats

    @classmethod
    def of(cls, plan: Plan, seeds: Sequence[int]) -> "_BanditArrays":
        graph, bandits, lanes = plan.graph, plan.bandits, len(seeds)
        keys = [spec.keys(seeds) for spec in bandits]
        sizes = [
            (len(spec.members), len(own), len(spec.parameters), spec.state_rows, spec.policy_rows)
            for spec, own in zip(bandits, keys, strict=True)
        ]
        starts = np.cumsum([(0,) * 5, *sizes], axis=0)
        members = [name for spec in bandits for name in spec.members]
        return cls(
            starts,
            np.array([(graph.position(name), graph.action_counts[name]) for name in members]),
            np.concatenate(keys),
            np.array([spec.opening for spec in bandits], np.int64),
            bandits[0].is_factored,
            np.array([value for spec in bandits for value in spec.parameters], np.float64),
            lane_zeros(starts[-1, _STATE], lanes),
            lane_zeros(starts[-1, _POLICY], lanes),
            lane_zeros(len(bandits), lanes, np.int64),
            lane_zeros(max(spec.work_rows(lanes) for spec in bandits), lanes),
        )


@kernel
def _play(
    choose: Kernel,
    learn: Kernel,
    pay: Kernel,
    team: _BanditArrays,
    contexts: Contexts,
    nature: Nature,
    reward_arrays: RewardArrays,
    running_totals: RunningTotals,
    actions: Ints,
    played: int,
    until: int,
) -> int:
    """Play on to round `until`, or while the contexts have room, and return the rounds played.

    If a bandit picks an arm or an action that does not exist, return -1 minus its number.
    """
    turns, nodes, given, bounds, nature_keys = nature
    while played < until and has_room(contexts):
        played += 1
        for bandit in range(len(team.arms)):
            start, end, arm = team.starts[bandit], team.starts[bandit + 1], team.arms[bandit]
            members, keys = team.members[start[_MEMBERS] : end[_MEMBERS]], team.keys[start[_KEYS] :]
            if len(nodes):  # the bandits are then in the order of play
                draw_lanes(turns, nodes, given, bounds, nature_keys, bandit, played, actions)
            if played <= team.openings[bandit]:
                _play_opening(members, keys, played, actions)
                continue
            state = team.state[start[_STATE] : end[_STATE]]
            policy = team.policy[start[_POLICY] : end[_POLICY]]
            parameters = team.parameters[start[_PARAMETERS] : end[_PARAMETERS]]
            load_context(contexts, bandit, actions, state)
            choose(state, policy, team.work, parameters, keys, played, arm)
            if first_outside(arm, len(policy)) >= 0:
                return -1 - bandit
            if not team.is_factored:
                _split_arm(arm, members, actions)
            elif not _copy_actions(policy, members, actions):
                return -1 - bandit
        for turn in range(len(team.arms), len(turns) - 1 if len(nodes) else 0):
            draw_lanes(turns, nodes, given, bounds, nature_keys, turn, played, actions)

        layout, values, history, indices, keys, payout = reward_arrays
        pay(layout, values, history, indices, keys, payout, played, actions)
        totals, errors, counted, counts, trace, traced_lane = running_totals
        count_round(totals, errors, counted, counts, trace, traced_lane, played, actions, payout)

        for bandit in range(len(team.arms)):
            if played <= team.openings[bandit]:
                continue
            start, end = team.starts[bandit], team.starts[bandit + 1]
            learn(
                team.state[start[_STATE] : end[_STATE]],
                team.policy[start[_POLICY] : end[_POLICY]],
                team.parameters[start[_PARAMETERS] : end[_PARAMETERS]],
                team.arms[bandit],
                payout[REALISED],
            )
    return played


@kernel
def _play_opening(members: Ints, keys: Keys, turn: int, actions: Ints) -> None:
    """Play a round of a synchronized clique's opening."""
    for member in range(len(members)):
        draw_opening_action(keys[1 + member], turn, members[member, 1], actions[members[member, 0]])
    append_to_key(keys[0], actions[members[0, 0]], members[0, 1])


@kernel
def _split_arm(arm: Ints, members: Ints, actions: Ints) -> None:
    """Split a bandit's arm into its members' actions. The first member's varies slowest."""
    rest = actions[members[0, 0]]
    for lane in range(len(arm)):
        rest[lane] = arm[lane]
    for member in range(len(members) - 1, 0, -1):
        own, count = actions[members[member, 0]], members[member, 1]
        for lane in range(len(arm)):
            quotient = int(rest[lane] / count)  # exact at these sizes, and it vectorizes
            own[lane] = rest[lane] - quotient * count
            rest[lane] = quotient


@kernel
def _copy_actions(policy: Floats, members: Ints, actions: Ints) -> bool:
    """Take each member's action from its row of a factored `policy`, and say whether all exist."""
    for member in range(len(members)):
        own = actions[members[member, 0]]
        for lane in range(len(own)):
            own[lane] = int(policy[member, lane])
        if first_outside(own, members[member, 1]) >= 0:
            return False
    return True


class Block:
    """A built-in team that plays a built-in reward under several seeds, one in each lane."""

    def __init__(self, plan: Plan, game: Game, seeds: Sequence[int], horizon: Horizon) -> None:
        reward = game.reward
        assert isinstance(reward, CompiledReward)
        self._nature = Nature.of(game.graph, seeds)
        self._plan, self._horizon = plan, horizon
        self._team = _BanditArrays.of(plan, seeds)
        self._contexts = Contexts.empty(plan.graph, plan.bandits, len(seeds), plan.graph.position)
        self._reward_state = reward.start_all(seeds)
        greedy = Greedy(weakref.proxy(self), Block.greedy)  # a cycle would hold memory
        self.recorder = CurveRecorder(game, seeds, horizon, greedy=greedy)
        self.actions = lane_zeros(len(plan.graph.nodes), len(seeds), np.int64)
        self.played = 0
        self._bandit_of = {name: i for i, spec in enumerate(plan.bandits) for name in spec.members}
        self._greedy: dict[int, Ints] = {}  # of each bandit, so that its members share the work

        signatures = {
            plan.rule.choose: CHOOSE_SIGNATURE,
            plan.rule.learn: LEARN_SIGNATURE,
            type(reward).pay: PAY_SIGNATURE,
        }
        self._play = with_kernels(_play, signatures, *self._arguments(0))

    def play(self, until: int) -> None:
        """Play on to the end of round `until`."""
        self._greedy.clear()
        while self.played < until:
            self._contexts = self._contexts.grown()
            self.played = self._play(*self._arguments(until))
            if self.played < 0:
                self._refuse_choice(-1 - self.played)

    def play_to_end(self, progress: Callable[[int], None]) -> Curves:
        """Play to the last checkpoint. `progress` gets the rounds played, and may raise."""
        stride = 1
        for checkpoint in self._horizon.checkpoints.tolist():
            while (rounds := min(stride, checkpoint - self.played)) > 0:
                began = time.perf_counter()
                self.play(self.played + rounds)
                if time.perf_counter() - began > _SLICE_SECONDS:
                    stride = stride // 2 + 1
                elif rounds == stride:
                    stride *= 2
                progress(rounds)
            self.recorder.checkpoint(self.played, self._reward_state)
        return self.recorder.curves(self.actions)

    def greedy(self, player: str, seen: Ints) -> Ints:
        """Return the greedy actions, (lanes, n), for the parents' actions, (lanes, n, parents)."""
        plan, team, number = self._plan, self._team, self._bandit_of[player]
        spec, state = plan.bandits[number], team.state[slice(*team.starts[number:, _STATE][:2])]
        columns = [plan.graph.parents[player].index(name) for name in spec.context]
        states, places = self._contexts.states_at(number, state, seen, columns)
        if columns or number not in self._greedy:
            keys = team.keys[slice(*team.starts[number:, _KEYS][:2])]
            self._greedy[number] = greedy_actions(
                plan.rule, spec, plan.graph, states, places, keys, self.played + 1
            )
        return np.broadcast_to(self._greedy[number][spec.members.index(player)], seen.shape[:2])

    def _refuse_choice(self, bandit: int) -> None:
        """Raise for the arm, or the member's action, at which the loop has stopped."""
        rule, graph, spec = self._plan.rule, self._plan.graph, self._plan.bandits[bandit]
        rule.check_arms(self._team.arms[bandit], spec.members, spec.policy_rows)
        for name in spec.members:
            rule.check_arms(self.actions[graph.position(name)], [name], graph.action_counts[name])

    def bandits(self) -> list[Bandit]:
        """Return a copy of each bandit as it is now. The block must have a single lane."""
        team, bandits = self._team, []
        for number, spec in enumerate(self._plan.bandits):
            rows = [slice(*ends) for ends in team.starts[number : number + 2].T]
            bandit = Bandit(self._plan.rule, spec, seeds=[0])
            bandit.turn = self.played
            bandit.keys[:] = team.keys[rows[_KEYS]]
            bandit.parameters[:] = team.parameters[rows[_PARAMETERS]]
            bandit.policy[:] = team.policy[rows[_POLICY]]
            bandit.action[:] = team.arms[number]
            for _, context, state in self._contexts.contents(number, team.state[rows[_STATE]]):
                if state.any():
                    bandit.state(context)[:, 0] = state
            bandits.append(bandit)
        return bandits

    def _arguments(self, until: int) -> tuple[Any, ...]:
        arrays = self._team, self._contexts, self._nature, self._reward_state.arrays
        return *arrays, self.recorder.running_totals, self.actions, self.played, until


def widest_block(plan: Plan, reward: CompiledReward, rounds: int) -> int:
    """Return the most seeds to run at once: fewer where each one can need much memory."""
    lane_bytes = most_bytes_per_lane(plan, rounds) + reward.arrays([0]).state.nbytes
    lanes = min(max(_BLOCK_BYTES // lane_bytes, 1), MAX_LANES)
    return lanes if lanes < VECTOR_LANES else lanes - lanes % VECTOR_LANES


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

        def report(rounds: int) -> None:
            if initial_state and compiled_generators() != initial_state:
                raise UsageError(
                    f"The rule of {self.team.name!r} draws from np.random or random, which its "
                    "seeds would share. Draw from its keys, with agents.rules.draw or uniform."
                )
            progress(rounds * len(seeds))

        lanes, widest = list(seeds), widest_block(self.team, game.reward, horizon.rounds)
        if len(lanes) > VECTOR_LANES // 2 and widest >= VECTOR_LANES:
            lanes += lanes[-1:] * (-len(lanes) % VECTOR_LANES)  # a full vector is the fastest
        curves = Block(self.team, game, lanes, horizon).play_to_end(report)
        return Curves.joined([curves], slice(len(seeds)))

    def train(self, game: Game, seed: int, block: Sequence[int], horizon: Horizon) -> Trained:
        """Play the seed in the compiled loop, and move the loop's state into player objects."""
        single = Block(with_cusums(self.team), game, [seed], horizon)
        curves = single.play_to_end(lambda _: None)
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
