"""Measure every speed figure in docs/benchmarks.md, side by side in one run.

    python -m benchmarks.speed [--repeats 3] [--only SECTION ...]

Each repeat measures everything in turn, so that a busy spell on the machine slows both sides of a
ratio. Times are medians over the repeats, and a ratio is the median of each repeat's ratio.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial

import pettingzoo

import dag_env
from benchmarks import work
from benchmarks.scalar_loops import centralized_team, papers_team
from examples.hysteretic import hysteretic

Measures = dict[str, Callable[[], float]]

HEADING = "| Work | Time | Against | Time | Ratio | Range |\n|---|--:|---|--:|--:|--:|"
RATIOS = [  # ours, and what it is measured against
    ("engine, one core", "scalar loop"),
    ("engine, one core", "SMPyBandits"),
    ("whole command, two cores", "scalar loop, two cores"),
    ("engine, two cores", "engine, one core"),
    ("centralized engine", "centralized scalar loop"),
    ("environment turn", "rps-v2 turn"),
    ("act and update", "river's Exp3"),
]
WHOLE_COMMAND: Measures = {
    "whole command, two cores": partial(
        work.command, "compare", "taxation", "--agents", "tsallis-inf", "--workers", "2"
    ),
    "scalar loop, two cores": lambda: work.scalar(papers_team, 10**6, 100, cores=2) * 10**8,
}
FACTORED_PAIRS = [
    ("factored-tsallis-inf", "tsallis-inf"),
    ("factored-thompson-restart", "factored-thompson"),
]

SCALING_SCRIPT = """
import re, sys, time, agents, dag_env
team, engine, rounds, seeds, players = *sys.argv[1:3], *map(int, sys.argv[3:])
agents.compare("0101-chain", [team], 10, 1, engine=engine)  # load the compiled code
# Linux only. getrusage would report the parent's peak, which a new process inherits.
peak = lambda: int(re.search("VmHWM:(.*)kB", open("/proc/self/status").read())[1]) / 1024
before, began = peak(), time.perf_counter()
game = dag_env.load_game("0101-chain", players=players)
agents.compare(game, [team], rounds, seeds, engine=engine, workers=1)
print(time.perf_counter() - began, peak(), peak() - before)
"""


def duration(seconds: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def sample(measures: Measures, repeats: int) -> dict[str, list[float]]:
    """Measure everything in turn. A first pass, which compiles and warms up, is discarded."""
    passes = [[measure() for measure in measures.values()] for _ in range(repeats + 1)]
    return dict(zip(measures, map(list, zip(*passes[1:], strict=True)), strict=True))


def others(repeats: int) -> None:
    rps = pettingzoo.make("aec", "classic/rps-v2", max_cycles=20_000)
    times = sample(
        {
            "scalar loop": partial(work.scalar, papers_team, 500_000, 8),
            "engine, one core": partial(work.engine, "tsallis-inf", 500_000),
            "engine, two cores": partial(work.engine, "tsallis-inf", 500_000, cores=2),
            "SMPyBandits": partial(work.smpybandits_team, 1_000),
            **WHOLE_COMMAND,
            "centralized engine": partial(work.engine, "centralized", 50_000),
            "centralized scalar loop": partial(work.scalar, centralized_team, 50_000, 16),
            "environment turn": partial(work.turns, dag_env.env("taxation", 30_000)),
            "rps-v2 turn": partial(work.turns, rps),
            "act and update": partial(work.our_player, 100_000),
            "river's Exp3": partial(work.river_player, 30_000),
        },
        repeats,
    )
    print(HEADING)
    for names in RATIOS:
        print_ratio(*((name, times[name]) for name in names))


def batches(repeats: int) -> None:
    pairs: dict[tuple[str, str], tuple[Callable[[], float], ...]] = {
        ("hysteretic Q-learning, 100 seeds batched", "a seed at a time"): (
            partial(work.engine, hysteretic, 10_000),
            partial(work.engine, work.one_hysteretic, 10_000, seeds=4),
        ),
        ("`dag_env.batch`, 1,024 copies", "AEC rounds"): (
            partial(work.batch_rounds, 5_000, 1024),
            partial(work.aec_rounds, 40_000),
        ),
    }
    for view, team in (("JointAction", None), ("SingleSeat", None), ("SingleSeat", "tsallis-inf")):
        name = f"`make_vec`, {view}" + (f" beside `{team}`" if team else "")
        pairs[name, "its sync mode"] = (
            partial(work.vector_steps, view, None, 3_000, team),
            partial(work.vector_steps, view, "sync", 100, team),
        )
    pairs["`certified-tsallis-inf`", "`optimistic-tsallis-inf`"] = tuple(
        partial(work.engine, f"{name}-tsallis-inf", 5_000) for name in ("certified", "optimistic")
    )
    print(HEADING)
    for names, measures in pairs.items():
        print_ratio(*sample(dict(zip(names, measures, strict=True)), repeats).items())


def print_ratio(ours: tuple[str, list[float]], theirs: tuple[str, list[float]]) -> None:
    ratios = sorted(b / a for a, b in zip(ours[1], theirs[1], strict=True))
    low, ratio, high = (
        f"{r:,.{0 if r > 100 else 1 if r > 10 else 2 if r > 0.1 else 4}f}"
        for r in (ratios[0], statistics.median(ratios), ratios[-1])
    )
    sides = (f"{name} | {duration(statistics.median(times))}" for name, times in (ours, theirs))
    print("|", " | ".join([*sides, ratio, f"{low} to {high}"]), "|", flush=True)


def avx2(repeats: int) -> None:
    """Compile for Haswell, in a new process. This processor must have its instructions."""
    with tempfile.TemporaryDirectory() as cache:
        own = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": cache}
        code = f"from benchmarks.speed import against_scalar; against_scalar({repeats})"
        subprocess.run([sys.executable, "-c", code], env=os.environ | own, check=True)


def against_scalar(repeats: int) -> None:
    engines: Measures = {
        "engine, 100 seeds": partial(work.engine, "tsallis-inf", 300_000),
        "engine, 4 seeds": partial(work.engine, "tsallis-inf", 10**6, seeds=4),
        "engine, 1 seed": partial(work.engine, "tsallis-inf", 10**6, seeds=1),
    }
    print_ratios(engines, "scalar loop", partial(work.scalar, papers_team, 10**6, 4), repeats)
    print_ratio(*sample(WHOLE_COMMAND, repeats).items())
    parts = ", ".join(f"{part} {duration(time)}" for part, time in work.kernel_parts().items())
    print(f"| of which: {parts} |")


def print_ratios(measures: Measures, name: str, base: Callable[[], float], repeats: int) -> None:
    """Print a table of several measures against one."""
    times = sample(measures | {name: base}, repeats)
    print(HEADING)
    for own in measures:
        print_ratio((own, times[own]), (name, times[name]))


def many_players(repeats: int) -> None:
    game = dag_env.load_game("0101-chain", players=100)
    print(HEADING)
    for pair in FACTORED_PAIRS:
        measures: Measures = {
            f"`{team}`": partial(work.engine, team, 10**6, game, seeds=16) for team in pair
        }
        print_ratio(*sample(measures, repeats).items())
    for team, _ in FACTORED_PAIRS:
        peaks = [run_alone(team, "compiled", rounds, 16, 100)[1] for rounds in (10**5, 10**6)]
        print(f"| `{team}`: {peaks[0]:.0f} MB at 10^5 rounds, {peaks[1]:.0f} MB at 10^6 |")


def changing(repeats: int) -> None:
    engine = partial(work.engine, "tsallis-inf")
    steady, gaussian, adversarial = work.noisy_games()
    measures: Measures = {
        "`switches=4`": partial(engine, 100_000, dag_env.load_game(steady, switches=4)),
        "`swing=0.5`": partial(engine, 100_000, dag_env.load_game(steady, swing=0.5)),
        "Gaussian noise": partial(engine, 100_000, gaussian),
        "an adversary": partial(engine, 5_000, adversarial, seeds=2),
    }
    print_ratios(measures, "steady tables", partial(engine, 100_000, steady), repeats)


def start_up(repeats: int) -> None:
    small = ("compare", "taxation", "--rounds", "1000", "--seeds", "10")
    measures: Measures = {
        "`dag-bandit --help`": partial(work.command, "--help"),
        "three teams, 10 seeds of 1,000 rounds, with the report": partial(work.command, *small),
        "the same, with nothing compiled yet": partial(work.command, *small, cold=True),
    }
    print("| Command | Time |\n|---|--:|")
    for name, times in sample(measures, repeats).items():
        print(f"| {name} | {duration(statistics.median(times))} |")


def run_alone(team: str, engine: str, *sizes: int) -> list[float]:
    """Return a run's seconds, peak memory and added memory, from a process of its own."""
    call = [sys.executable, "-c", SCALING_SCRIPT, team, engine, *map(str, sizes)]
    return list(map(float, subprocess.check_output(call).split()))


def scaling(repeats: int) -> None:
    print("| Engine | Rounds | Seeds | Players | Time | Growth | Peak memory | Added by the run |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for engine, base in (("compiled", (5_000, 32, 100)), ("environment", (300, 1, 100))):
        first = None
        for grown in (None, 0, 1, 2):
            sizes = [size * (10 if index == grown else 1) for index, size in enumerate(base)]
            runs = [run_alone("tsallis-inf", engine, *sizes) for _ in range(repeats)]
            seconds, peak, added = map(statistics.median, zip(*runs, strict=True))
            first = first or seconds
            cells = [
                engine,
                *(f"{size:,}" for size in sizes),
                duration(seconds),
                f"{seconds / first:.1f}",
            ]
            print("|", " | ".join([*cells, f"{peak:.0f} MB", f"{added:.0f} MB"]), "|")


def main() -> None:
    sections = {
        "others": others,
        "batches": batches,
        "avx2": avx2,
        "changing": changing,
        "many-players": many_players,
        "start-up": start_up,
        "scaling": scaling,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(sections), default=list(sections))
    options = parser.parse_args()
    for name in options.only:
        sections[name](options.repeats)
        print(flush=True)


if __name__ == "__main__":
    main()
