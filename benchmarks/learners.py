"""Run the deep learners, and rewrite the two tables and the figure in docs/deep-learners.md.

    python -m benchmarks.learners [batched] [references]

The batched learners take seconds, and the references from other libraries about an hour. Results
go to results/learners, so the command resumes.
"""

import sys

from matplotlib import pyplot

import agents
from agents.learners.batched.engine import METHODS
from agents.teams.catalogue import catalogue
from benchmarks.pages import DOCS, rewrite_table
from dag_env.display.style import style

GAMES = ["taxation", "climbing", "needle"]
BANDITS = ["tsallis-inf", "independent", "factored-thompson"]
REFERENCES = [name for name, entry in catalogue().items() if entry.extra in ("sb3", "benchmarl")]
TABLES = {"batched": ([*METHODS, *BANDITS], 100), "references": (REFERENCES, 5)}  # and seeds


def draw(found: agents.Sweep) -> None:
    figure, row = pyplot.subplots(1, len(GAMES), figsize=(10.5, 4), layout="constrained")
    for axes, (point, results) in zip(row, found.points, strict=True):
        results.plot(axes, bound=False, legend=False)
        axes.set(title=point["game"], xlim=(0, results.rounds), yscale="log", ylim=(10, 10**4))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=4)
    figure.legend(handles=list(row[0].lines), loc="outside lower center", ncols=5)
    figure.savefig(DOCS / "images" / "learners.png", dpi=100)


if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        teams, seeds = TABLES[name]
        out = f"results/learners/{name}"
        found = agents.sweep(GAMES, {}, teams, 20_000, seeds, out=out, progress=True)
        rewrite_table("deep-learners.md", found, name)
        if name == "batched":
            with style([]):
                draw(found)
