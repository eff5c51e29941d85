"""Measure the factored teams, and rewrite the table and figure in docs/teams.md.

    python -m benchmarks.factored [--rounds 100k] [--seeds 16]

Results go to results/factored-ROUNDS, so the command resumes.
"""

from matplotlib import pyplot

import agents
import dag_env
from benchmarks.pages import DOCS, regret_text, replace_table, size
from dag_env.display.style import style

TEAMS = ["factored-thompson", "factored-tsallis-inf", "tsallis-inf"]
PLAYERS = [4, 8, 16, 30, 60, 100]
OTHER_GAMES = [
    ("network", {"topology": "grid", "players": 16, "actions": 3}),
    ("gem-mining", {"villages": 12}),
    ("taxation", {"workers": 3}),
    ("permutation", {"players": 5}),
]


def table_row(name: str, parameters: dict[str, object], results: agents.Results) -> str:
    settings = "".join(f", {key}={value}" for key, value in parameters.items())
    cells = [f"`{name}`{settings}", *(regret_text(results, team) for team in TEAMS)]
    return f"| {' | '.join(cells)} |"


def draw(sweeps: dict[str, agents.Sweep]) -> None:
    figure, row = pyplot.subplots(1, 2, figsize=(8.5, 3.6), sharey=True, layout="constrained")
    for axes, (name, sweep) in zip(row, sweeps.items(), strict=True):
        sweep.plot(axes, bound=False, legend=False)
        axes.set(title=name, xscale="log", yscale="log", ylim=(5, 30_000))
        axes.set_xticks(PLAYERS, map(str, PLAYERS))
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.label_outer()
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(DOCS / "images" / "many-players.png", dpi=110)


if __name__ == "__main__":
    rounds, seeds = size(__doc__, 100_000, 16)
    out = f"results/factored-{rounds}"
    sweeps = {
        name: agents.sweep(name, {"players": PLAYERS}, TEAMS, rounds, seeds, out=f"{out}/{name}")
        for name in ("0101-chain", "network")
    }
    rows = [f"| Game | {' | '.join(f'`{team}`' for team in TEAMS)} |", "|---|--:|--:|--:|"]
    for name, sweep in sweeps.items():
        for point, results in sweep.points:
            if point["players"] == 100:
                rows.append(table_row(name, point, results))
    for number, (name, parameters) in enumerate(OTHER_GAMES):
        game = dag_env.load_game(name, **parameters)
        results = agents.compare(game, TEAMS, rounds, seeds, out=f"{out}/other-{number}")
        rows.append(table_row(name, parameters, results))
    heading = f"Regret after {rounds:,} rounds, over {seeds} seeds."
    replace_table("teams.md", heading + "\n\n" + "\n".join(rows), "factored")
    with style([]):
        draw(sweeps)
