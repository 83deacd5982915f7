"""Each experiment's table, one of all experiments, and the table of every run."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ldmm.experiment.tables import cases, layout, published
from ldmm.experiment.tables.labels import NOT_IN_PAPER, SCALINGS, condition, listed, percent
from ldmm.experiment.tables.measures import MEASURES, Measure
from ldmm.experiment.tables.records import failure, of_experiment, select
from ldmm.experiment.tables.table import Cell, Table
from ldmm.experiment.trials.damage import misses_rate
from ldmm.text import some_of

NO_FIGURE = "–"


def with_spread(figures: pd.Series, style: str) -> str:
    spread = f" ± {figures.std():{style.lstrip('+')}}" if len(figures) > 1 else ""
    return f"{figures.mean():{style}}{spread}"


def by_seed(runs: pd.DataFrame, measure: Measure) -> pd.Series:
    """Return the mean over the scenes for each seed, or nothing if any run lacks the figure."""
    figures = measure.factor * runs[measure.column]
    return figures.iloc[:0] if figures.isna().any() else figures.groupby(runs["seed"]).mean()


def results_table(
    records: pd.DataFrame, experiment: dict[str, Any], scenes: dict[str, str]
) -> Table:
    """`records` are the experiment's own, and `scenes` gives each name's label."""
    measures, methods = [MEASURES[name] for name in experiment["metrics"]], experiment["methods"]
    names = [method["name"] for method in methods]
    rows = [
        layout.Row(lead, _scores(runs, names, measures))
        for lead, _, runs in cases.rows(records, experiment, scenes)
    ]
    case = condition(experiment["mask"], experiment["rates"], experiment["noises"])
    sentences = [f"{_legend(measures)}; {case}.", SCALINGS[experiment["scaling"]]]
    sentences += _marks(methods, measures)
    if (seeds := len(experiment["seeds"])) > 1:
        sentences.append(f"Mean ± standard deviation over {seeds} seeds.")
    sentences += remarks(records, experiment, scenes)
    labels, titles = [method["marked"] for method in methods], [own.title for own in measures]
    return layout.table(" ".join(sentences), cases.headings(experiment), labels, titles, rows)


def overview_table(
    records: pd.DataFrame,
    experiments: list[dict[str, Any]],
    scenes: dict[str, str],
    metrics: list[str],
) -> Table:
    """Return the rows of all experiments. Methods of one label share a column."""
    measures = [MEASURES[name] for name in metrics]
    methods = list({own["marked"]: own for each in experiments for own in each["methods"]}.values())
    rows, notes = [], []
    for experiment in experiments:
        own = of_experiment(records, experiment)
        named = {method["marked"]: method["name"] for method in experiment["methods"]}
        names = [named.get(method["marked"], "") for method in methods]
        for lead, case, runs in cases.rows(own, experiment, scenes):
            samples = cases.samples_cell(experiment["mask"], **case)
            cells = _scores(runs, names, measures)
            rows.append(layout.Row([Cell(experiment["name"]), lead[0], samples], cells))
        notes += [f"{experiment['name']}: {text}" for text in remarks(own, experiment, scenes)]
    sentences = [f"{_legend(measures)}.", SCALINGS[experiments[0]["scaling"]]]
    sentences += _marks(methods, measures)
    if any(len(experiment["seeds"]) > 1 for experiment in experiments):
        sentences.append("Mean ± standard deviation over the seeds.")
    labels, titles = [method["marked"] for method in methods], [own.title for own in measures]
    caption = " ".join(sentences + notes)
    return layout.table(caption, ["Experiment", "Scene", "Samples"], labels, titles, rows)


def _scores(runs: pd.DataFrame, methods: list[str], measures: list[Measure]) -> list[list[Cell]]:
    if runs.empty:
        return []
    columns = [_column(runs, methods, measure) for measure in measures]
    return [list(cells) for cells in zip(*columns, strict=True)]


def _column(runs: pd.DataFrame, methods: list[str], measure: Measure) -> Iterator[Cell]:
    own = {method: runs[runs["method"] == method] for method in methods}
    figures = {method: by_seed(own[method], measure) for method in methods}
    # Figures that print alike are equally good.
    merits = {
        method: measure.sign * round(values.mean(), measure.digits)
        for method, values in figures.items()
        if measure.sign and not values.empty
    }
    papers = {method: merits[method] for method in published.METHODS if method in merits}
    for method in methods:
        if (status := failure(own[method])) or figures[method].empty:
            yield Cell(status or NO_FIGURE, in_csv=status or "")
        else:
            bold, italic = (
                bool(method in among and among[method] == max(among.values()))
                for among in (merits, papers)
            )
            yield Cell(with_spread(figures[method], f".{measure.digits}f"), bold, italic)


def _legend(measures: list[Measure]) -> str:
    text = listed([measure.explained for measure in measures])
    return text[0].upper() + text[1:]


def _marks(methods: list[dict[str, Any]], measures: list[Measure]) -> Iterator[str]:
    ranked = [measure.title for measure in measures if measure.sign]
    of_paper = [method["name"] in published.METHODS for method in methods]
    if ranked:
        yield f"The best {ranked[0] if len(ranked) == 1 else 'of each score'} is bold."
    if MEASURES["time"] in measures and any(
        own["builtin"] in ("ldmm1", "ldmm2") for own in methods
    ):
        yield "The time of LDMM leaves out its APG start."
    if not all(of_paper):
        yield NOT_IN_PAPER
    if ranked and any(of_paper) and not all(of_paper):
        yield "Italic: the best of the paper's methods."


def remarks(
    records: pd.DataFrame, experiment: dict[str, Any], scenes: dict[str, str]
) -> Iterator[str]:
    """Yield what a reader must know before trusting the figures."""
    if experiment["settings"] != published.AS_WRITTEN:
        yield f"Settings: {experiment['settings']}."
    if experiment["settings"] == published.MATCHED:
        yield published.NOT_THE_AUTHORS
    if cases.has_average(records, experiment) and (count := records["scene"].nunique()) < len(
        experiment["scenes"]
    ):
        yield f"The average is over the {count} scenes that are available."
    for (scene, rate), kept in records.groupby(["scene", "rate"])["kept"].mean().items():
        if misses_rate(kept, rate):
            yield f"On {scenes[scene]} the mask keeps {kept:.1%}, not {percent(rate)}."
    labels = {method["name"]: method["marked"] for method in experiment["methods"]}
    for key, opening in (
        ("converged", "Did not converge"),
        ("resembles_input", "Far from its own samples, as if in another scale or order of axes"),
    ):
        odd = select(records, **{key: False})[["method", "scene"]].drop_duplicates()
        if names := [f"{labels[method]} on {scenes[scene]}" for method, scene in odd.to_numpy()]:
            yield f"{opening}: {some_of(names)}."


def tidy_table(records: pd.DataFrame) -> Table:
    # A column of whole numbers becomes one of floats where a failed run leaves a gap.
    whole = records.columns.intersection(["threads", "peak_memory_mib"])
    records = records.astype(dict.fromkeys(whole, "Int64"))
    texts = records.astype(object).where(records.notna(), "").map(str)
    rows = [[Cell(text) for text in row] for row in texts.to_numpy()]
    return Table("One row to a run.", [("", key) for key in records], rows)
