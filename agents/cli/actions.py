"""The implementation of the commands. Importing it is slow, so `commands` does so on demand."""

import contextlib
import inspect
import os
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from agents import files
from agents.analysis.points import TEAM_PREFIX, point_label
from agents.analysis.record import records_of, reported_measures
from agents.analysis.suite import Suite
from agents.experiment import merging, team_arguments
from agents.experiment.experiment import Experiment, RunOptions
from agents.experiment.results import Results
from agents.experiment.runner import Runner, find_best
from agents.experiment.sweeps.game_arguments import build_game, resolve_game, split_parameters
from agents.experiment.sweeps.grid_request import GridRequest
from agents.experiment.sweeps.results import Sweep
from agents.experiment.workers.executors import Workers
from agents.experiment.workers.progress import Progress
from agents.named_teams import EXTRAS
from agents.report.rendering import game_text, ranking_text, sweep_text
from agents.settings import parse_grid, parse_settings, split_teams
from agents.store.outputs import PAGE, remembered_quantity
from agents.teams.catalogue import ADVISED, FORMS, Entry, catalogue, read_label, whole_names
from dag_env import Game, UsageError, list_games
from dag_env.errors import missing_extra, whole_number
from dag_env.game import MAX_ROUNDS
from dag_env.games import INTEGER_MODIFIERS, built_in_name, game_parameters, integer_parameters
from dag_env.inputs import user_path
from dag_env.rewards.base import Hindsight
from dag_env.rewards.best_policy import BestPolicy

_CONNECT_SECONDS = 10
_CONTINUATION_INDENT = " " * 31  # aligns with the summaries in the list of teams


def compare(
    game: str,
    teams: list[str] | None,
    settings: list[str],
    sweeps: list[str],
    tunings: list[str],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    quantity: str | None,
    options: RunOptions,
    trust: bool,
    fresh: bool,
) -> None:
    """Run a comparison or a sweep, and print its tables.

    Args:
        game: A game's name, file or `module:function`, or several separated by commas.
        teams: The values of `--agents`, or None for the default teams.
        settings: The values of `--set`.
        sweeps: The values of `--sweep`.
        tunings: The values of `--tune`.
        out: The results folder, or None for one under `results/`.
        workers: The number of cores, or None for all.
        scheduler: The address of a Dask scheduler, or None to run locally.
        quantity: What to rank by, or None for the default.
        options: How the teams are run.
        trust: The value of `--trust`.
        fresh: The value of `--fresh`.
    """
    games = _split_games(game)
    names = team_arguments.DEFAULT_TEAMS if teams is None else split_teams(teams)
    count_keys = _count_keys(games, names)
    parameters = parse_settings(settings, count_keys)
    grid, tune = parse_grid(sweeps, count_keys), parse_grid(tunings, count_keys)
    rounds = options.rounds
    if out is not None:
        out = user_path(out)
    game = ",".join(games)

    results: Results | Sweep
    if grid or tune or len(games) > 1:
        design = [game, repr(parameters), list(grid), rounds, options.seed]
        if options.checkpoints:
            design.append(options.checkpoints)
        if tune:
            design.append(sorted(tune))
        out = out or _default_folder(f"{game}-sweep", rounds, files.digest(design))
        request = GridRequest(
            games if len(games) > 1 else game, grid, tune, parameters, names, options
        )
        with _dask_client(scheduler) as client:
            runner = Runner(Workers(workers, client), True, trust, fresh, quantity)
            results = Sweep(runner.sweep(request, out))
    else:
        built = build_game(game, parameters)
        experiment = Experiment(built, names, options._replace(settings=point_label(parameters)))
        identity = experiment.manifest().identity
        if not isinstance(resolve_game(game), str):
            # A manifest knows a Python reward only by its name, whatever the game's parameters.
            identity = files.digest([identity, game, repr(sorted(parameters.items()))])
        out = out or _default_folder(experiment.game.name, rounds, identity)
        with _dask_client(scheduler) as client:
            runner = Runner(Workers(workers, client), True, trust, fresh, quantity)
            results = runner.compare(experiment, out)
    _print_results(results, out, quantity)


def merge(folders: list[Path], out: Path, trust: bool) -> None:
    """Merge results or sweep folders, and print the merged tables."""
    _print_results(merging.merge(folders, out, trust=trust), user_path(out), None)


def _print_results(results: Results | Sweep, out: Path, quantity: str | None) -> None:
    records = [results] if isinstance(results, Results) else records_of(results.points)
    measures = reported_measures(records, quantity or remembered_quantity(out, records))
    if isinstance(results, Results):
        print(ranking_text(results, measures))
    else:
        print(sweep_text([Suite(results.points, each, measures) for each in measures]))
    print(f"\nWrote {out}. Open {out / PAGE}")


def _split_games(argument: str) -> list[str]:
    """Split the GAME argument at commas, unless it is the path of a file."""
    if os.path.isfile(argument):  # noqa: PTH113
        games = [argument]
    else:
        games = [game.strip() for game in argument.split(",")]
    return [built_in_name(game) or game for game in games]


def _count_keys(games: Iterable[str], teams: Iterable[str]) -> set[str]:
    """Return the keys of `--set`, `--sweep` and `--tune` whose values are parsed as counts."""
    keys = {key for game in games for key in _integer_game_parameters(game)}
    for team in teams:
        entry, _ = read_label(team)
        if isinstance(entry, Entry):
            for key in whole_names(entry.parameters):
                keys.update([TEAM_PREFIX + key, f"{entry.name}.{key}", f"{team}.{key}"])
    return keys


def _integer_game_parameters(game: str) -> list[str]:
    """Return a game's whole-number parameters. A user's function annotates them with `int`."""
    function = resolve_game(game)
    if not callable(function):
        return integer_parameters(game)
    annotations = (int, int | None, "int", "int | None")
    parameters = inspect.signature(function).parameters
    own = [key for key, parameter in parameters.items() if parameter.annotation in annotations]
    _, modifiers = split_parameters(function, dict.fromkeys(INTEGER_MODIFIERS))
    return [*own, *modifiers]


def _default_folder(name: str, rounds: int, identity: str) -> Path:
    """Return a folder that is unique to the experiment, so that running it again resumes it."""
    return Path("results") / f"{files.slug(name)}-{rounds}-{identity[:6]}"


@contextlib.contextmanager
def _dask_client(address: str | None) -> Iterator[Any]:
    """Yield a client connected to the Dask scheduler at `address`, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(missing_extra("--scheduler", "Dask", "dask")) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Start one, and give its "
            "address as tls://HOST:PORT."
        ) from None
    with client:
        if not client.nthreads():
            print("The scheduler has no workers yet. The run waits for them.", file=sys.stderr)
        yield client


def show(name: str, settings: list[str], rounds: int, draw: Path | None) -> None:
    """Describe a game, and draw it if asked."""
    game = build_game(name, parse_settings(settings, _count_keys([name], [])))
    if draw is not None:
        draw = user_path(draw)
    if draw and (draw.suffix.lower() not in (".png", ".pdf", ".svg") or not draw.parent.is_dir()):
        raise UsageError(
            f"Cannot draw to {draw}. Name a .png, .pdf or .svg in a folder that exists."
        )
    rounds = whole_number("rounds", rounds, 1, MAX_ROUNDS)
    print(game_text(game, rounds, _find_best(game, rounds)))
    if draw:
        from dag_env.display.drawing import drawing_bytes  # matplotlib is slow to import

        files.write_atomically(draw, drawing_bytes(game, draw.suffix[1:].lower()))
        print(f"Wrote {draw}")


def _find_best(game: Game, rounds: int) -> Hindsight | BestPolicy | UsageError:
    """Return what regret is measured against, or the error that says why it cannot be found."""
    try:
        if game.graph.chance_nodes:
            return game.best_policy()
        with (progress := Progress(shown=True)).shown():
            return find_best(game, np.array([rounds]), progress)
    except UsageError as error:
        return error


def list_names() -> None:
    """Print the advised teams, and then all built-in games and teams."""
    print("Teams to start with (the paper's own is tsallis-inf)")
    for name, problem in ADVISED.items():
        print(f"  {name:<25}  {problem}")
    print("\nGames (set a parameter with --set KEY=VALUE)")
    for name, summary in list_games().items():
        keys = textwrap.indent(textwrap.fill(", ".join(game_parameters(name)), 82), " " * 18)
        print(f"  {name:<14}{summary}\n{keys}")
    print(
        "\nEvery game, including a file, also takes observes, which replaces the edges between\n"
        """players: none, previous, all, or a mapping such as '{"follower": ["leader"]}'.\n"""
        "A game of tables takes switches, period and swing, which make its payoffs change,\n"
        "and jam and memory, which add an adversary, unless it has chance nodes.\n"
        "Your own game is a file, or module:function for a function that builds it."
    )
    sections: dict[str, list[Entry]] = {}
    for entry in catalogue().values():
        sections.setdefault(_heading(entry), []).append(entry)
    print("\nAll teams (set a parameter with NAME:key=value, or run your own as module:factory)")
    for heading, teams in sections.items():
        _print_teams(heading, teams)


def _heading(entry: Entry) -> str:
    """Return the heading under which a team is listed."""
    if not (entry.rule or entry.extra):
        return "Deep learners for many seeds at once"
    if entry.extra:
        library = EXTRAS[entry.extra][0]
        return f"{library}'s deep learners, in the {entry.extra} extra (try --rounds 20k --seeds 3)"
    if entry.form is None:
        return "Other teams"
    if entry.form:
        return f"{entry.form}-RULE (tsallis-inf by default). {FORMS[entry.form][0]}"
    return f"Rules, each of which is a team. {FORMS[''][0]}"


def _print_teams(heading: str, teams: Sequence[Entry]) -> None:
    """Print a section of the list of teams, with the default values of their parameters."""
    print(f"\n{heading}")
    if teams[0].form:
        names = textwrap.fill(", ".join(team.name for team in teams), 98, break_on_hyphens=False)
        print(textwrap.indent(names, "  "))
        return
    for team in teams:
        defaults = ",".join(f"{key}={own.default:g}" for key, own in team.parameters.items())
        separator = f"\n{_CONTINUATION_INDENT}" if len(team.parameters) > 1 else " "
        print(f"  {team.name:<25}  {team.summary}" + (defaults and f"{separator}[{defaults}]"))
