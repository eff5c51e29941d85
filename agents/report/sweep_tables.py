"""The tables that summarize a sweep, for the terminal, a notebook and the sweep's report."""

import math
from collections.abc import Sequence

from agents.analysis.measures import RECENT_REWARD, REGRET, REGRET_UNKNOWN
from agents.analysis.points import GAME_KEY, Point, graph_text, point_text, value_label
from agents.analysis.record import best_policy_value, chosen_measure, has_best_policy
from agents.analysis.statistics import mean_ranks, summarize
from agents.analysis.suite import DIVERGED, Suite, Variant, aggregate
from agents.analysis.team_result import TeamDefinition
from agents.analysis.tuning import choices, edge, is_number, profile
from agents.report.parts import (
    BEST_POLICY,
    MISSING,
    Section,
    Table,
    best_policy_seeds,
    interval,
    is_shown_negative,
    median_and_worst,
    number,
    tuned_note,
)
from agents.report.tables import (
    FOUND_NOTE,
    LUCKY_REGRET,
    NEGATIVE_REGRET,
    best_value,
    bound_note,
    extent,
    heading,
    meaning,
)
from dag_env import UsageError
from dag_env.compute.jit import Floats
from dag_env.errors import list_text
from dag_env.games import OBSERVES

_MAX_GAME_COLUMNS = 4  # beyond this, games become the rows if they outnumber the teams
_SELECTION_BIAS_NOTE = (
    "Each best setting was chosen on these seeds, so its result is optimistic. Run it again on "
    "other seeds (Sweep.evaluate, or --seed) before you report it."
)
_MEAN_RANK_NOTE = (
    "Mean rank is a team's place by its mean on each game, among those that have a result on every "
    "game, averaged over the games."
)
_BEST_POLICY_NOTE = (
    "The best policy's entry is its exact mean reward: the most that a team can expect on that "
    "game. A team can be above it only by luck."
)
_SPREAD_NOTE = (
    "Where the worst seed is far from the median, a few seeds decide the mean, and its interval "
    "is too narrow."
)
_EDGE_NOTE = "Where a best value is on the grid's edge, a better one may lie outside the grid."
_NO_EDGE_NOTE = (
    "No best setting is on the grid's edge: wherever several numbers were tried, the best lies "
    "between the smallest and the largest."
)
_PROFILE_NOTE = (
    "A star marks the best value on each game, and (edge) a best one that is the smallest or the "
    "largest tried. A team's other hyperparameters are at their best for each value."
)


def sections(suites: Sequence[Suite], further: Sequence[Section] = ()) -> list[Section]:
    """Return a summary of each suite, the seeds' spread, the teams' settings, and the games.

    The suites hold different measures of one sweep. The first chooses the best settings, which
    follow its summary. The `further` sections follow the spread.
    """
    suite, regrets = suites[0], next((each for each in suites if each.measure is REGRET), None)
    whole = max(suites, key=lambda each: len(each.points))  # a game may lack the first measure
    records = [record for _, record in whole.points]
    title, notes, games = heading(*records), [], []
    if chosen_measure(records, None) is not REGRET:
        notes.append(REGRET_UNKNOWN)
    if len(whole.games) > 1:
        subject = f"{len(whole.games):,} games"
        if GAME_KEY not in whole.games[0]:
            subject = f"{records[0].game.name} by {', '.join(whole.games[0])}"
        title, games = f"{subject}: {extent(records)}", [_games(whole, regrets)]
    elif regrets:
        notes.append(bound_note(records[0].game, records[0].rounds))
        if above := _above_bounds(regrets)[0]:
            notes.append(f"Mean regret exceeds that bound for: {list_text(above)}")
    summaries = []
    for each in suites:
        subject = f"{each.measure.label} on {title}" if len(suites) > 1 else title
        own_notes = notes if each is (regrets or suite) else []
        summaries.append(Section(subject, _summary(each), _summary_notes(each) + own_notes))
    summaries[1:1] = _best_settings(suite)
    settings = _profiles(suite) if suite.tuned_teams() else hyperparameters(suite)
    return [*summaries, _spread(suite), *further, *_diverged(suite), *settings, *games]


def best_policy_sections(suite: Suite) -> list[Section]:
    """Count the seeds that found a best policy, from a suite of test returns."""
    competitors, _ = _ranked(suite)
    bests = list(map(best_policy_value, suite.records))
    if all(best is None for best in bests):
        return []
    columns = [
        [suite.game_name(game), *(_found_cell(each, game, best) for each in competitors)]
        for game, best in enumerate(bests)
    ]
    table = _by_game(suite, "Team", [each.name for each in competitors], columns)
    notes = [FOUND_NOTE, tuned_note(suite)] if suite.tuned_keys else [FOUND_NOTE]
    return [Section("Seeds that found a best policy", table, notes)]


def _found_cell(competitor: Variant, game: int, best: float | None) -> str:
    if game in competitor.diverged:
        return DIVERGED
    if best is None or game not in competitor.runs:
        return MISSING
    return best_policy_seeds(competitor.finals[game], best)


def aggregate_sections(suite: Suite) -> list[Section]:
    """Tabulate `Sweep.aggregate`, if there are several games and a random team as the reference.

    Each swept graph is pooled on its own, so that the graphs can be compared.
    """
    references = [
        label
        for _, record in suite.points
        for label, definition in record.definitions.items()
        if TeamDefinition(**definition).name == "random"
    ]
    if not references or len(suite.games) < 2:
        return []
    measure, reference = suite.measure, references[0]
    by = [OBSERVES] if len({game.only([OBSERVES]) for game in suite.games}) > 1 else []
    notes = [
        f"A score is one seed's {measure.label.lower()}{suite.window} divided by the mean of "
        f"{reference} on the same game, so 1 is as good as {reference}. IQM is the mean of the "
        "middle half of the scores, over all games and seeds.",
        f"{_MEAN_RANK_NOTE} The rows are ordered by IQM, which leaves out the extreme runs, so "
        "another team may have the best mean rank.",
    ]
    try:
        pooled, omissions = aggregate(suite, reference, by)
    except UsageError:  # the reference is missing on a game, or cannot be divided by
        return []
    rows = []
    for group, name, iqm, rank, has_diverged in pooled:
        graph = [value_label(key, group[key]) for key in by]
        numbers = [number(iqm.value), interval(iqm), f"{rank:.2f}"]
        rows.append([*graph, name, *([DIVERGED, "", ""] if has_diverged else numbers)])
    headings = [*by, "Team", "IQM", "95% interval", "Mean rank"]
    title = f"{measure.label} relative to {reference}, {'by graph' if by else 'over all games'}"
    return [Section(title, Table(headings, rows, "l" * len(by) + "lrrr"), notes + omissions)]


def _shown(suite: Suite) -> list[Variant]:
    """Return the summary's rows: every setting or, under `tune`, each team at its best."""
    return suite.winners() if suite.tuned_keys else list(suite.competitors().values())


def _ranked(suite: Suite) -> tuple[list[Variant], dict[str, float]]:
    """Return the summary's rows in order, and the mean rank of each that has all its results.

    The best team comes first, and its settings keep the grid's order. What diverged comes last.
    """
    competitors = _shown(suite)
    complete = [each for each in competitors if len(each.runs) == len(suite.games)]
    places = mean_ranks(suite.losses(complete, suite.indices)) if complete else ()
    ranks = dict(zip([each.name for each in complete], places, strict=True))

    def best_rank(label: str) -> float:
        return min(ranks.get(each.name, math.inf) for each in competitors if each.label == label)

    labels = sorted(suite.teams, key=best_rank)
    competitors.sort(key=lambda each: (len(each.diverged), labels.index(each.label)))
    return competitors, ranks


def _summary(suite: Suite) -> Table:
    """Tabulate the mean of each team and setting on each game, and any best policy's value."""
    competitors, ranks = _ranked(suite)
    names = [each.name for each in competitors]
    columns = [[suite.game_name(g), *result_cells(suite, competitors, g)] for g in suite.indices]
    if _shows_best_policy(suite):
        names.insert(0, f"({BEST_POLICY})")
        for column, record in zip(columns, suite.records, strict=True):
            column.insert(1, best_value(record.game) if has_best_policy(record) else "")
    if len(columns) > 1:
        cells = [f"{ranks[name]:.2f}" if name in ranks else "" for name in names]
        columns.insert(0, ["Mean rank", *cells])
    return _by_game(suite, "Team", names, columns)


def _shows_best_policy(suite: Suite) -> bool:
    return suite.measure is RECENT_REWARD and any(map(has_best_policy, suite.records))


def _spread(suite: Suite) -> Section:
    """Tabulate the median and the worst seed, in the rows and columns of the summary."""
    competitors, _ = _ranked(suite)
    columns = [[suite.game_name(g), *spread_cells(suite, competitors, g)] for g in suite.indices]
    table = _by_game(suite, "Team", [each.name for each in competitors], columns)
    return Section(f"{suite.measure.heading('median')} / worst seed", table, [_SPREAD_NOTE])


def result_cells(
    suite: Suite, competitors: list[Variant], game: int, statistic: str = "mean"
) -> list[str]:
    """Format each competitor's result on a game with its interval. A star marks the best."""
    measure = suite.measure
    found = {
        n: summarize(c.finals[game], statistic) for n, c in enumerate(competitors) if game in c.runs
    }
    losses = {row: measure.loss(each.value, suite.rounds) for row, each in found.items()}
    least = min(losses.values(), default=0)
    cells = [DIVERGED if game in each.finals else "" for each in competitors]
    for row, summary in found.items():
        value, _, high = summary
        cells[row] = ("*" if losses[row] == least else "") + number(value, measure)
        if not math.isnan(high):
            margin = f" +/- {number(high - value, measure, beside=value)}"
            cells[row] += margin if statistic == "mean" else f" ({interval(summary, measure)})"
    return cells


def spread_cells(suite: Suite, competitors: list[Variant], game: int) -> list[str]:
    """Format each competitor's median and worst seed on a game, as in "12.5 / 340"."""
    cells = [DIVERGED if game in each.finals else "" for each in competitors]
    for row, each in enumerate(competitors):
        if game in each.runs:
            cells[row] = " / ".join(median_and_worst(each.finals[game], suite.measure))
    return cells


def _diverged(suite: Suite) -> list[Section]:
    """List the teams and settings that diverged on each game, if any did."""
    rows = [
        [suite.game_name(game), label, point_text(variant.setting)]
        for game in suite.indices
        for label, variants in suite.teams.items()
        for variant in variants
        if game in variant.diverged
    ]
    if not rows:
        return []
    errors = [message for _, record in suite.points for message in record.diverged.values()]
    notes = dict.fromkeys(note for across in (False, True) for note in choices(suite, across)[1])
    table = Table(["On", "Team", "Setting"], rows, "lll").without_empty_columns()
    return [Section("Settings that diverged", table, [*notes, f"The first error: {errors[0]}"])]


def _by_game(suite: Suite, corner: str, names: list[str], columns: list[list[str]]) -> Table:
    """Lay out columns that each begin with their heading. With many games, they become the rows."""
    if len(suite.games) > max(len(names), _MAX_GAME_COLUMNS):
        return Table(["Game", *names], columns, "l" + "r" * len(names))
    headings, *rows = zip([corner, *names], *columns, strict=True)
    return Table(headings, rows, "l" + "r" * len(columns))


def _profiles(suite: Suite) -> list[Section]:
    """Tabulate each team's result against each of its hyperparameters, unless the summary does."""
    found = []
    for label, variants in suite.teams.items():
        for key in variants[0].setting:
            at_values = profile(suite, label, key)
            if len(at_values) > 1 and (suite.tuned_keys or len(variants[0].setting) > 1):
                names = [value_label(key, each.setting[key]) for each in at_values]
                columns = [_profile_column(suite, at_values, key, g) for g in suite.indices]
                name = key.removeprefix(f"{label}.")
                title = f"{suite.measure.label} of {label} against {name}"
                found.append(Section(title, _by_game(suite, name, names, columns), []))
    if found:
        found[0].notes.append(_PROFILE_NOTE)
    return found


def _profile_column(suite: Suite, at_values: list[Variant], key: str, game: int) -> list[str]:
    """Return a game's name and its result at each value, and say if the best is on the edge."""
    tried = [each.setting[key] for each in at_values if game in each.finals]
    cells = result_cells(suite, at_values, game)
    for index, each in enumerate(at_values):
        if cells[index].startswith("*") and edge(each.setting[key], tried):
            cells[index] = f"*(edge) {cells[index][1:]}"
    return [suite.game_name(game), *cells]


def _summary_notes(suite: Suite) -> list[str]:
    notes = [
        f"{suite.measure.heading('mean')}{suite.window or ' at the last round'}, with its 95% "
        "interval. A star marks the best on each game.",
        meaning(suite.measure, suite.records),
        *suite.omissions,
    ]
    if _shows_best_policy(suite):
        notes.append(_BEST_POLICY_NOTE)
    if suite.tuned_keys:
        notes.append(tuned_note(suite))
    teams = suite.competitors().values()
    if suite.measure.kind == "regret":
        means = [(game, team.finals[game].mean()) for team in teams for game in team.runs]
        below = {game for game, mean in means if is_shown_negative(mean, suite.measure)}
        is_luck = {has_best_policy(suite.records[game]) for game in below}
        notes += [LUCKY_REGRET if each else NEGATIVE_REGRET for each in sorted(is_luck)]
    return [*notes, _MEAN_RANK_NOTE] if len(suite.games) > 1 else notes


def _best_settings(suite: Suite) -> list[Section]:
    """List the best setting of each team that has several, across the games and on each."""
    has_games = len(suite.games) > 1
    found = choices(suite, across_games=True)[0] if has_games else []
    found += choices(suite, across_games=False)[0]
    found = [choice for choice in found if len(suite.teams[choice.best.label]) > 1]
    if not found:
        return []

    rows = []
    for (_, label, setting, final), on, _, edges in found:
        result = [number(final.mean, suite.measure), interval(final, suite.measure)]
        rows.append(
            [on if has_games else "", label, point_text(setting), *result, ", ".join(edges)]
        )
    headings = ["On", "Team", "Best setting", suite.measure.label + suite.window, "95% interval"]
    notes = []
    if any(choice.candidates > 1 for choice in found):
        notes.append(_SELECTION_BIAS_NOTE)
    if any(choice.edges for choice in found):
        notes.append(_EDGE_NOTE)
    elif any(is_number(v) for c in found if c.candidates > 2 for v in c.best.setting.values()):
        notes.append(_NO_EDGE_NOTE)
    table = Table([*headings, "On the grid's edge"], rows, "lllrrl")
    return [Section("Best settings", table.without_empty_columns(), notes)]


def hyperparameters(suite: Suite) -> list[Section]:
    """List each team's hyperparameters where none is swept, as in a sweep from `evaluate`."""
    rows = []
    for label in suite.teams:
        settings = {}
        for game, record in enumerate(suite.records):
            if label in record.definitions:
                values = TeamDefinition(**record.definitions[label]).hyperparameters
                settings[suite.game_name(game)] = point_text(values)
        if len(set(settings.values())) == 1:
            settings = {"all games": settings.popitem()[1]}
        rows += [[label, on, setting] for on, setting in settings.items() if setting]
    if not rows:
        return []
    table = Table(["Team", "On", "Setting"], rows, "lll")
    if all(on == "all games" for _, on, _ in rows):
        table = table.only([0, 2])
    return [Section("Hyperparameters", table, [])]


def _games(suite: Suite, regrets: Suite | None) -> Section:
    """List each game's graph, and its bounds or, if it has chance nodes, its best value."""
    proved: dict[str, dict[Point, Floats]] = {}  # by label and game
    for point, record in suite.points:
        for label, curve in record.proved_bounds.items():
            proved.setdefault(label, {})[point.game] = curve
    above = _above_bounds(regrets) if regrets else [[] for _ in suite.games]
    rows = []
    for index, record in enumerate(suite.records):
        game = record.game
        if record.bound is not None:
            remark = f"exceeded by {list_text(above[index], most=3)}" if above[index] else ""
        else:
            remark = game.outside_model() or "regret is unknown"
        bounds = [*(own.get(suite.games[index]) for own in proved.values()), record.bound]
        cells = ["none" if bound is None else number(bound[-1]) for bound in bounds]
        if game.graph.chance_nodes:
            cells, remark = [""] * len(cells), ""
        value = best_value(game) if has_best_policy(record) else ""
        rows.append([suite.game_name(index), graph_text(game.graph), value, *cells, remark])
    headings = [
        "Game",
        "Graph",
        "Best policy's value",
        *(f"Proved for {label}" for label in proved),
    ]
    table = Table([*headings, "Stated bound", "Note"], rows, f"llr{'r' * len(proved)}rl")
    table = table.without_empty_columns()
    if "Stated bound" not in table.headings:
        return Section("Graphs", table, ["A graph is described by the edges between its players."])
    notes = [
        "The bounds are on regret. The paper's is no guarantee.",
        "The paper states one only where the reward is a sum over disjoint cliques.",
    ]
    return Section("Graphs and bounds", table, notes)


def _above_bounds(suite: Suite) -> list[list[str]]:
    """For each game, name the summary's rows whose mean regret exceeds its bound."""
    rows = _shown(suite)
    bounds = [math.inf if record.bound is None else record.bound[-1] for record in suite.records]
    return [
        [each.name for each in rows if game in each.runs and each.finals[game].mean() > bound]
        for game, bound in enumerate(bounds)
    ]
