"""What a bandit rule is, and the kernels that rules share."""

from __future__ import annotations

import functools
import importlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dag_env.compute.arithmetic import first_outside, smaller
from dag_env.compute.jit import IS_INTERPRETED, Floats, Ints, Kernel, Keys, is_kernel, kernel
from dag_env.compute.rng import uniform
from dag_env.errors import UsageError, list_text
from dag_env.user_code import pickling

WORK_ROWS = 6
_CHUNK = 64  # the lanes that `draw`, `normalise` and `favour_least` handle at a time

_ROWS, _PARAMETERS = types.float64[:, ::1], types.float64[::1]
CHOOSE_SIGNATURE = types.void(
    _ROWS, _ROWS, _ROWS, _PARAMETERS, types.uint64[:, ::1], types.int64, types.int64[::1]
)
LEARN_SIGNATURE = types.void(_ROWS, _ROWS, _PARAMETERS, types.int64[::1], types.float64[::1])


@dataclass(frozen=True, kw_only=True)
class Rule:
    """A single-player bandit algorithm, written as two functions with the `kernel` decorator.

    The last axis of each array is the seed, called a *lane*. The two kernels are::

        choose(state, policy, work, parameters, keys, turn, action)
        learn(state, policy, parameters, action, reward)

    `choose` writes each arm's probability to `policy`, of shape (arms, lanes), and the arm played
    to `action`, of shape (lanes,). It must not count a visit, since it may run again before
    `learn`, or only to show the strategy. `keys[0]` is the player's random stream, and `turn` the
    index of its next number: pass them to `draw` or `uniform`.

    The rule's greedy action, which `test-return` plays, is the most probable arm of `policy`.

    `learn` updates `state` from `reward`, of shape (lanes,), with the same `policy` and `action`.

    `work` is six rows of scratch space, all the rule's own: `draw`, `normalise` and `favour_least`
    leave them as they are. Their contents are undefined when `choose` begins, so write a row before
    reading it, and keep in `state` whatever must last until the next call.

    Args:
        name: The rule's name, which is also that of its team.
        summary: One line for `dag-bandit list`.
        choose: The kernel that picks an arm.
        learn: The kernel that learns from the reward.
        scalars: The number of single rows at the start of `state`, such as a count of visits.
        per_arm: The number of blocks after those, each with a row for every arm. All of `state` is
            zero at first.
        parameters: The hyperparameters' names and default values, none negative. The kernels get
            the values as an array, in this order.
        maxima: The largest value allowed for some of the hyperparameters. It is 1,000,000 for the
            others.
        sampled: Whether `policy` is itself drawn at random, as in Thompson sampling. A player's
            `strategy` then averages many draws, and its greedy action is the most probable in 64.
        carried: The number of rows at the start of `state` that `choose` writes for the `learn` of
            the same round. A player keeps them with `policy` and `action` for a late reward.

    Raises:
        UsageError: If `choose` or `learn` is not a kernel.
    """

    name: str
    summary: str
    choose: Kernel
    learn: Kernel
    scalars: int
    per_arm: int
    parameters: Mapping[str, float] = field(default_factory=dict)
    maxima: Mapping[str, float] = field(default_factory=dict)
    sampled: bool = False
    carried: int = 0

    def __post_init__(self) -> None:
        if not (is_kernel(self.choose) and is_kernel(self.learn)):
            raise UsageError(
                "A rule's choose and learn must be kernels. Decorate them with @kernel."
            )

    @property
    def is_built_in(self) -> bool:
        """Whether the rule is one of this library's."""
        module = self.choose.py_func.__module__
        return module.startswith("agents.") and _rule_of(module) is self

    @functools.cached_property
    def compiled(self) -> tuple[Callable[..., None], Callable[..., None]]:
        """`choose` and `learn`, compiled. Calling these skips Numba's check of argument types."""
        return self.choose.compile(CHOOSE_SIGNATURE.args), self.learn.compile(LEARN_SIGNATURE.args)

    def as_written(self) -> Rule:
        """Bring the kernels up to date: Numba freezes their globals and helpers when it compiles.

        Returns:
            The rule, with kernels that see the present values of those.
        """
        try:
            rebuild, arguments = self.__reduce__()
        except pickling.PICKLING_ERRORS:  # so there is no way to tell whether they have changed
            choose, learn = kernel(self.choose.py_func), kernel(self.learn.py_func)
            return replace(self, choose=choose, learn=learn)
        return rebuild(*arguments)

    def check_arms(self, chosen: Ints, players: Sequence[str], arms: int) -> None:
        """Check the arms that `choose` has written.

        Args:
            chosen: The arm in each lane.
            players: The players for which they were chosen, for the message.
            arms: The number of arms.

        Raises:
            UsageError: If an arm is out of range.
        """
        lane = first_outside(chosen, arms)
        if lane >= 0:
            raise UsageError(
                f"The action {chosen[lane]} is out of range for {list_text(map(repr, players))}. "
                f"The rule {self.name!r} must choose an integer from 0 to {arms - 1}."
            )

    def __reduce__(self) -> tuple[Callable[..., Rule], tuple[Any, ...]]:
        """Pickle one of our rules by reference, so that a worker uses its own compiled code."""
        if self.is_built_in:
            return _rule_of, (self.choose.py_func.__module__,)
        values = {part.name: getattr(self, part.name) for part in fields(Rule)}
        return _unpickled, (pickling.dumps(values, classes=False),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Rule:
        return self


def _rule_of(module: str) -> Any:
    return importlib.import_module(module).RULE


@functools.lru_cache(maxsize=64)
def _unpickled(content: bytes) -> Rule:
    """A user's rule is compiled once for each state of its code and of the values that it reads."""
    return Rule(**pickle.loads(content))


@intrinsic
def _stack_row(typing_context: Any) -> Any:
    """Reserve `_CHUNK` floats on the calling kernel's stack, since a kernel cannot allocate."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            row = builder.alloca(context.get_value_type(types.float64), _CHUNK)
        row.align = 64  # a cache line, for whole-vector loads
        return row

    return types.CPointer(types.float64)(), generate


_private_row: Any = functools.partial(np.empty, _CHUNK) if IS_INTERPRETED else _stack_row


@kernel
def draw(policy: Floats, work: Floats, keys: Keys, turn: int, action: Ints) -> None:
    """Sample each lane's `action` from its `policy`. An arm of probability 0 is never drawn.

    Args:
        policy: Probabilities, of shape (arms, lanes).
        work: The rule's scratch space. It is neither read nor written.
        keys: The random streams, as `choose` is given them.
        turn: The index of the random number to use, as `choose` is given it.
        action: Receives the arms drawn, of shape (lanes,).
    """
    arms, lanes = policy.shape
    left = _private_row()
    for first in range(0, lanes, _CHUNK):
        width = min(_CHUNK, lanes - first)
        for slot in range(width):
            lane = np.uint64(first + slot)  # an unsigned index needs no test for a negative one
            left[slot] = uniform(keys[0, lane], turn)
            action[lane] = 0
        for arm in range(arms):
            for slot in range(width):
                lane = np.uint64(first + slot)
                probability = policy[arm, lane]
                action[lane] = arm if (left[slot] > 0.0) & (probability > 0.0) else action[lane]
                left[slot] -= probability


@kernel
def column_minimum(table: Floats, least: Floats) -> None:
    """Write each lane's smallest entry to `least`."""
    for lane in range(len(least)):
        least[lane] = table[0, lane]
    for row in range(1, len(table)):
        for lane in range(len(least)):
            least[lane] = smaller(least[lane], table[row, lane])


@kernel
def normalise(policy: Floats, work: Floats) -> None:
    """Scale each lane's weights to sum to 1.

    Args:
        policy: Weights, of shape (arms, lanes), which are replaced by probabilities.
        work: The rule's scratch space. It is neither read nor written.
    """
    arms, lanes = policy.shape
    total = _private_row()
    for first in range(0, lanes, _CHUNK):
        width = min(_CHUNK, lanes - first)
        for slot in range(width):
            total[slot] = 0.0
        for arm in range(arms):
            for slot in range(width):
                total[slot] += policy[arm, np.uint64(first + slot)]
        for slot in range(width):
            total[slot] = 1.0 / total[slot]
        for arm in range(arms):
            for slot in range(width):
                policy[arm, np.uint64(first + slot)] *= total[slot]


@kernel
def favour_least(policy: Floats, work: Floats) -> None:
    """Replace each lane's scores by the uniform distribution over its lowest-scoring arms.

    Args:
        policy: Scores, of shape (arms, lanes), which are replaced by probabilities.
        work: The rule's scratch space. It is neither read nor written.
    """
    arms, lanes = policy.shape
    least = _private_row()
    for first in range(0, lanes, _CHUNK):
        width = min(_CHUNK, lanes - first)
        for slot in range(width):
            least[slot] = policy[0, np.uint64(first + slot)]
        for arm in range(1, arms):
            for slot in range(width):
                least[slot] = smaller(least[slot], policy[arm, np.uint64(first + slot)])
        for arm in range(arms):
            for slot in range(width):
                lane = np.uint64(first + slot)
                policy[arm, lane] = 1.0 if policy[arm, lane] == least[slot] else 0.0
    normalise(policy, work)


@kernel
def add_weighted_loss(losses: Floats, policy: Floats, action: Ints, reward: Floats) -> None:
    """Add the importance-weighted loss of the arm played: the last line of Algorithm 1."""
    for lane in range(len(action)):
        arm = np.uint64(action[lane])
        losses[arm, lane] += (1.0 - reward[lane]) / policy[arm, lane]


@kernel
def count_visit(visits: Floats) -> None:
    """Add one to each lane's count."""
    for lane in range(len(visits)):
        visits[lane] += 1.0
