"""Checking that a worker runs user code as this process does.

No inspection of code can find all that it depends on. So the start of the first seed is played in
both places, and compared.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agents.engine.recording import Curves, Horizon
from agents.experiment.run_spec import RunSpec

# The prefix is the rounds that are compared: this share of the horizon, within these limits.
_PREFIX_SHARE = 0.05
_SHORTEST_PREFIX = 2_000
_LONGEST_PREFIX = 50_000


class Verdict(NamedTuple):
    """Where a team is to run, and what to tell the user."""

    runs_here: bool
    warning: str | None = None


def play_prefix(
    spec: RunSpec, block: Sequence[int], progress: Callable[[int], None] = lambda _: None
) -> Curves:
    """Play the start of a block's first seed, and return all that is recorded of it.

    A batched team plays the whole block, since it may behave differently on fewer seeds. The run
    keeps its horizon and is stopped early, since a training loop may depend on `game.rounds`.
    """
    rounds = int(np.clip(spec.rounds * _PREFIX_SHARE, _SHORTEST_PREFIX, _LONGEST_PREFIX))
    rounds = min(rounds, spec.rounds)
    seeds = block if spec.engine.depends_on_block else block[:1]
    shortened = dataclasses.replace(spec, horizon=Horizon(np.unique([rounds, spec.rounds])))
    return shortened.run_until(lambda *_: True, seeds, progress)


def judge(
    spec: RunSpec,
    block: Sequence[int],
    on_worker: Curves | str,
    is_this_machine: bool,
    progress: Callable[[int], None],
) -> Verdict:
    """Play the prefix here, and decide where the team runs.

    Args:
        spec: The team and its game.
        block: The seeds that the worker's `play_prefix` was given.
        on_worker: What that returned, or the text of its error.
        is_this_machine: Whether the workers are local processes. A cluster may have files or
            devices that this process lacks, so an error here does not end a run there.
        progress: Is called as rounds are played, and may raise.
    """
    try:
        here = play_prefix(spec, block, progress)
    except Exception as error:
        if is_this_machine:
            raise
        if isinstance(on_worker, str):  # the run itself will raise the worker's error
            return Verdict(runs_here=False)
        warning = (
            f"{spec.label!r} runs on the workers unchecked, because it fails in this process "
            f"with {error!r}. If it is not meant to, the workers miss a setting of your script's."
        )
        return Verdict(runs_here=False, warning=warning)

    if isinstance(on_worker, str):
        problem = (
            f"it fails on a worker ({on_worker}). Probably the team or the reward uses a package "
            "or a file that the worker lacks, or something that does not survive pickling, such as "
            "Numba's jitclass, register_jitable or a recursive njit function. To use the workers, "
            "install that code as a package, or import it inside your function from a module that "
            "they can find."
        )
    elif here.equals(on_worker):
        return Verdict(runs_here=False)
    elif not here.equals(play_prefix(spec, block, progress)):
        return Verdict(runs_here=False)  # it is not reproducible anywhere
    else:
        problem = (
            f"a worker played seed {block[0]} differently. Probably your script changed a setting "
            "in an installed package, or in a module that the team or the reward imports inside a "
            "function, and the worker has the original. To use the workers, pass the setting as an "
            "argument, or make it inside your function."
        )
        if not is_this_machine:
            problem += " The workers also need this machine's package versions and processor type."
    warning = f"{spec.label!r} runs in this process instead of on workers, because {problem}"
    return Verdict(runs_here=True, warning=warning)
