"""The commands and their options. Imports are deferred to keep `--help` fast."""

from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

from agents.cli.messages import user_messages

app = typer.Typer(
    help="Cooperative bandit games on a directed acyclic graph.\n\n"
    "Names may be in any case, with _ for -. Whole numbers may be written as 1e6, 1_000_000, 1M or "
    "100k. An ambiguous number, such as 1.000 rounds or incomes=5,000, is refused.\n\n"
    "The exit status is 2 for a usage error and 130 after Ctrl-C. It is 1 for a failed write, a "
    "lost worker, or an exception in your own code, whose traceback is printed.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _parse_count(text: str | int) -> int:
    from agents.settings import parse_count

    try:
        return parse_count(str(text))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _print_version(requested: bool) -> None:
    if requested:
        print("dag-bandit", metadata.version("dag-bandit"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Declare the options that come before a command."""


def _count_option(description: str) -> Any:
    """Return an integer option that also accepts forms such as 1e6 and 100k."""
    return typer.Option(parser=_parse_count, metavar="N", help=description)


_GAME_HELP = (
    "The name of a built-in game, a game file, or module:function for your own function that "
    "builds a game from its parameters."
)
GameArgument = Annotated[str, typer.Argument(metavar="GAME", help=_GAME_HELP)]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a parameter of the game, as in workers=5 or rates=[0,0.5]. Every game takes "
        "observes=none, previous, all or a JSON mapping, which replaces its graph. Your own "
        "function's parameters take forms such as 100k if they are annotated int. Can be repeated.",
    ),
]

QuantityOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="What to rank by, such as test-return, dynamic-regret, reward or recent-reward. It "
        "also gets a CSV file, and a figure in report.html. "
        "[default: the folder's last, or else regret, or reward if regret is unknown]",
    ),
]


@app.command()
def compare(
    game: Annotated[
        str,
        typer.Argument(
            metavar="GAME",
            help=f"{_GAME_HELP} Separate several with commas.",
        ),
    ],
    teams: Annotated[
        list[str] | None,
        typer.Option(
            "--agents",
            metavar="NAME ...",
            help="The teams to compare, separated by spaces or commas. Each is NAME, "
            "NAME:key=value, or module:factory for your own, which may take parameters too. "
            "'dag-bandit list' shows the names. [default: tsallis-inf exp3 independent]",
        ),
    ] = None,
    rounds: Annotated[int, _count_option("Rounds per seed, as in 1e6 or 100k.")] = 1_000_000,
    seeds: Annotated[int, _count_option("Number of seeds for each team.")] = 100,
    seed: Annotated[int, _count_option("The first seed.")] = 0,
    checkpoints: Annotated[
        int | None,
        _count_option(
            "Also record the curves at this many evenly spaced rounds, at most 10,000, to see a "
            "game's changes. [default: only ten log-spaced rounds a decade]"
        ),
    ] = None,
    quantity: QuantityOption = None,
    workers: Annotated[
        int | None,
        _count_option(
            "CPU cores to use. For the taxation game's workers, use --set workers=N. "
            "[default: all, within a container's quota]"
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The results folder. [default: one under results/]"),
    ] = None,
    settings: SetOption = None,
    sweeps: Annotated[
        list[str] | None,
        typer.Option(
            "--sweep",
            metavar="KEY=A,B,C",
            help="Run once for each value of a game's parameter, or of a hyperparameter: "
            "LABEL.KEY for one team, as in ucb.c, or team.KEY for every team that has it. Several "
            "keys form a grid.",
        ),
    ] = None,
    tunings: Annotated[
        list[str] | None,
        typer.Option(
            "--tune",
            metavar="LABEL.KEY=A,B,C",
            help="Try each value of a team's hyperparameter, as in ucb.c=0.1,0.5,2. Unlike with "
            "--sweep, one team's keys are never crossed with another's. Can be repeated.",
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is at tls://HOST:PORT."
        ),
    ] = None,
    rewards_only: Annotated[
        bool,
        typer.Option(
            "--rewards-only",
            help="Report rewards but not regret, which skips the search for the best play.",
        ),
    ] = False,
    trust: Annotated[
        bool,
        typer.Option(
            "--trust",
            help="Reuse the stored seeds of your own code, which is as it was when they ran. "
            "Without this, your code runs again, and its old seeds are moved to set-aside/.",
        ),
    ] = False,
    fresh: Annotated[
        bool,
        typer.Option(
            "--fresh",
            help="Compute all seeds again. Stored ones are moved to set-aside/ in the folder.",
        ),
    ] = False,
) -> None:
    """Rank teams on a game, and write the results and a report.

    Run the same command again to resume an interrupted run. If you add seeds or teams, only the
    missing ones are computed. For your own code, that needs --trust.
    """
    with user_messages("The run had not begun, so nothing was saved."):
        from agents.cli import actions
        from agents.experiment.experiment import RunOptions

        options = RunOptions(rounds, seeds, seed, checkpoints, rewards_only=rewards_only)
        values = settings or [], sweeps or [], tunings or []
        actions.compare(
            game, teams, *values, out, workers, scheduler, quantity, options, trust, fresh
        )


@app.command()
def show(
    game: GameArgument,
    settings: SetOption = None,
    rounds: Annotated[
        int, _count_option("Rounds over which to compute the best joint action and the bounds.")
    ] = 1_000_000,
    draw: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the graph to a .png, .pdf or .svg file."),
    ] = None,
) -> None:
    """Describe a game: its players, cliques and best joint action.

    A game with chance nodes has those listed too, and its best policy in place of a joint action.

    In a drawing, a player is a disc, a chance node is a square, and an arrow points to the node
    that observes or depends on another. Up to 16 nodes are shown with their actions and cliques,
    and more with short names (w12 for worker_12) where those fit. The colours show the cliques if
    there are several, and otherwise the order of play.

    The layout is deterministic. A small game is placed in layers, and a sparse graph of under 500
    players by the distances between them. Where that would crowd the players, they go on a circle.
    More than 600 edges have no arrowheads, and of more than 20,000 only a sample is drawn.
    """
    with user_messages():
        from agents.cli import actions

        actions.show(game, settings or [], rounds, draw)


@app.command("list")
def list_names() -> None:
    """List the built-in games and teams, with their parameters."""
    with user_messages():
        from agents.cli import actions

        actions.list_names()


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A results or sweep folder.")],
    quantity: QuantityOption = None,
) -> None:
    """Rebuild a report from stored results, with PNG and PDF figures."""
    with user_messages():
        from agents.experiment.sweeps.results import write_report

        print(f"Wrote {write_report(folder, quantity=quantity)}, with the figures beside it.")


@app.command()
def merge(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Results folders, or sweep folders, to join."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the merged results.")],
    trust: Annotated[
        bool,
        typer.Option(
            "--trust", help="Pool seeds of your own code, which was the same in all jobs."
        ),
    ] = False,
) -> None:
    """Join folders with other seeds or teams of one experiment.

    The result is what one run with all the seeds and teams would have written. The inputs are not
    changed.
    """
    with user_messages("The inputs are unchanged. Run the same command to finish the merge."):
        from agents.cli import actions

        actions.merge(folders, out, trust)
