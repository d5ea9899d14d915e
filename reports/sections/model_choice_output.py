"""Makes the sentences, the table and the charts of the section "Out of sample".

model_choice.py computes the figures. A *study* is one instance, or several similar ones, that were solved under one or
more models and have test sets. Its `decided_count` is the number of its instances for which any model has a decision.
A model's `example` is any one of its runs, and serves to name its ambiguity set and radii.
"""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from functools import partial
from itertools import cycle

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from bilevel_bench.reports.elements.chart import Chart, Legend, Palette
from bilevel_bench.reports.elements.table import Cell, Column, Table, count_of, with_instance_count
from bilevel_bench.reports.runs import grouped
from bilevel_bench.reports.sections.model_choice import REQUIRED_SHARE, ModelResults, Study
from bilevel_bench.reports.text import counted, span_text

# The most studies that get a chart and sentences, to keep the report short. The table has them all.
_MAX_STUDIES_DESCRIBED = 6
# A verdict names the chosen items only up to this many, to stay short. The section "Decisions" names them all.
_MAX_ITEMS_NAMED = 12
# Sets often give the same decisions. Hollow markers of different sizes stay visible at one point.
_MARKER_SIZES = (10, 8, 6, 4.5)
# Rounds upwards to three significant digits, so that a risk just above alpha is not printed as alpha itself.
_ROUNDING_UP = Context(prec=3, rounding=ROUND_CEILING)
_PROFIT_COLUMN = Column("Test profit", "value")
# The second argument of a column is its number format. For example, "exact" prints ten significant digits.
_COLUMNS = [
    Column("Instances"),
    Column("Model"),
    Column("beta", "exact"),
    Column("gamma", "exact"),
    Column("Infeasible", "count", optional=True),
    Column("Keep alpha", "count"),
    Column("Training risk", "probability", minor=True),
    Column("Test risk", "probability"),
    Column("Training profit", "value", minor=True),
    _PROFIT_COLUMN,
    Column("Profit given up (%)", "percent", optional=True),
    Column("Unsolved", "count", optional=True),
]
_NOTE = (
    "A decision keeps alpha if its risk on the test scenarios is at most alpha. The training figures are those on the "
    "scenarios that were solved. No risk or profit here is a worst case. With several instances, the figures "
    "are means over those that have a decision. The profit given up is the test profit that is lost against the "
    "deterministic decision. Brackets hold 95% confidence intervals: over the test scenarios for a single decision, "
    "and over the instances for the profit given up. An instance is unsolved if its best decision is not known to be "
    "optimal. That decision is used all the same."
)
_NOTE_ON_RECOMMENDATIONS = (
    "Bold marks the recommended models. They were chosen by these same test scenarios, so their figures are somewhat "
    "optimistic."
)


def verdicts(studies: Sequence[Study]) -> list[str]:
    """Returns a paragraph for each of the first studies that compare models: what is infeasible, and what to use."""
    paragraphs = []
    for study in _comparing(studies):
        name = f"{study.name}:" if len(studies) > 1 else ""
        sentences = [name, _infeasibility_sentence(study), _recommendation(study)]
        paragraphs.append(" ".join(filter(None, sentences)))
    return paragraphs


def summary(studies: Sequence[Study]) -> list[str]:
    """Returns a paragraph on how many decisions keep alpha, for studies of one model each, as in the library.

    The list is empty if any study compares models, since `verdicts` then says more.
    """
    if _comparing(studies):
        return []
    models = [model for study in studies for model in study.models if model.tested]
    if not models:
        return []
    counts = []
    # A kind is "deterministic" or "robust".
    for kind, same_kind in grouped(models, lambda model: model.example.model).items():
        keeping_count = sum(model.keeping_count for model in same_kind)
        decision_count = sum(len(model.tested) for model in same_kind)
        decisions = counted(decision_count, f"{kind} decision")
        counts.append(f"{keeping_count:,} of {decisions}")
    return [f"On the test scenarios, alpha is kept by {' and '.join(counts)}."]


def _comparing(studies: Sequence[Study]) -> list[Study]:
    return [study for study in studies if study.compares_models][:_MAX_STUDIES_DESCRIBED]


def _infeasibility_sentence(study: Study) -> str:
    counts = [model.infeasible_count for model in study.models if model.infeasible_count]
    if not counts:
        return ""
    models = f"{len(counts):,} of {counted(len(study.models), 'model')}"
    if study.instance_count == 1:
        return f"The instance is infeasible under {models}."
    up_to = "" if min(counts) == max(counts) else "up to "
    return f"Under {models}, {up_to}{max(counts):,} of the {study.instance_count:,} instances are infeasible."


def _recommendation(study: Study) -> str:
    if not study.decided_count:
        return "There is no decision to test."
    alpha = f"alpha = {study.alpha:g}"
    recommended = study.recommended()
    if not recommended and study.instance_count == 1:
        return f"No decision keeps {alpha} on the test scenarios."
    if not recommended:
        return (
            f"No model both has a decision wherever another model has one, and keeps {alpha} on the test scenarios in "
            f"at least {REQUIRED_SHARE:.0%} of the instances."
        )
    best = recommended[0]
    assert best.profit is not None and best.risk is not None
    choice = f"{best.example.model_text} has the highest test profit, {_PROFIT_COLUMN.show(best.profit.value)}"
    if len(recommended) > 1:
        choice += f", in a tie with {counted(len(recommended) - 1, 'other')}"
    if len(best.tested) > 1:
        plotted = "models" if len(study.complete_models()) == len(study.models) else "plotted models"
        return (
            f"Of the {plotted} that keep {alpha} on the test scenarios in at least {REQUIRED_SHARE:.0%} of the "
            "instances, "
            f"{choice}. It keeps alpha in {best.keeping_count:,} of {len(best.tested):,}."
        )
    text = f"Of the models that keep {alpha} on the test scenarios, {choice}."
    [run] = best.tested
    if run.item_names and run.x and run.x.count("1") <= _MAX_ITEMS_NAMED:
        text += f" It chooses {run.chosen_items_text}."
    text += f" Its test risk is {best.risk.value:.3g}"
    if best.risk.high is not None and best.risk.high > study.alpha:
        high = _ROUNDING_UP.create_decimal(best.risk.high)
        return f"{text}, but its true risk may be above alpha: the confidence interval reaches {high}."
    return f"{text}."


def table(studies: Sequence[Study]) -> Table:
    """Returns a row for each model of each study."""
    rows: list[list[Cell]] = []
    note = _NOTE
    for study in studies:
        recommended = study.recommended() if study.compares_models else []
        rows += [[study.name, *_cells(model, is_recommended=model in recommended)] for model in study.models]
        if recommended:
            note = f"{_NOTE} {_NOTE_ON_RECOMMENDATIONS}"
    # The first column groups the rows by study, and the next three name a model.
    return Table("out-of-sample", "Each model on the test scenarios", _COLUMNS, rows, note, grouped_by=1, named_by=3)


def _cells(model: ModelResults, is_recommended: bool) -> list[Cell]:
    """Returns the cells from "Model" onwards."""
    run = model.example
    decision_count = len(model.tested)
    instance_count = len(model.runs)
    return [
        _line_name(model),
        run.beta,
        run.gamma,
        count_of(model.infeasible_count, instance_count),
        count_of(model.keeping_count, decision_count, best=is_recommended) if decision_count else None,
        with_instance_count(model.training_risk, decision_count, instance_count),
        with_instance_count(model.risk, decision_count, instance_count),
        with_instance_count(model.training_profit, decision_count, instance_count),
        with_instance_count(model.profit, decision_count, instance_count),
        with_instance_count(model.profit_given_up, decision_count, instance_count),
        model.unsolved_count,
    ]


def _line_name(model: ModelResults) -> str:
    return model.example.ambiguity if model.example.is_robust else "deterministic"


def charts(studies: Sequence[Study]) -> list[Chart]:
    """Returns a chart of test profit against test risk for each of the first studies that compare models."""
    drawn = [study for study in _comparing(studies) if study.decided_count]
    palette = Palette({model.example.ambiguity for study in drawn for model in study.models if model.example.is_robust})
    return [
        Chart(f"out-of-sample-{number}", study.name, _caption(study), partial(_draw, study, palette))
        for number, study in enumerate(drawn, 1)
    ]


def _caption(study: Study) -> str:
    if study.decided_count == 1:
        caption = "Each point is one model's decision."
    else:
        caption = f"Each point is one model's mean over {study.decided_count:,} instances."
    caption += " A line joins models of one ambiguity set that differ in one radius. Higher and further left is better."
    if omitted_count := len(study.models) - len(study.complete_models()):
        caption += f" Not plotted: {counted(omitted_count, 'model')} without a decision where another model has one."
    return caption


def _draw(study: Study, palette: Palette, axes: Axes) -> Legend:
    """Draws each model's test profit against its test risk, and marks alpha and the recommended model."""
    legend = {}
    marker_sizes = cycle(_MARKER_SIZES)
    for name, models in grouped(study.complete_models(), _line_name).items():
        if name == "deterministic":
            [legend[name]] = axes.plot(*_points(models), "*", color="black", markersize=9, zorder=3)
            continue
        style = palette.line(name)
        style.update(marker=palette.marker(name), markersize=next(marker_sizes))
        # A line follows gamma at one beta. If gamma does not vary, it follows beta.
        varies_gamma = len({model.example.gamma for model in models}) > 1
        series = grouped(models, lambda model: model.example.radii[0]).values() if varies_gamma else [models]
        lines = []
        for models_on_line in series:
            lines += axes.plot(*_points(models_on_line), lw=1.1, markerfacecolor="none", **style)
        legend[f"{name}, {_radii_text(models)}"] = lines[0]
    legend[f"alpha = {study.alpha:g}"] = axes.axvline(study.alpha, color="#555555", linestyle=":", lw=1.3)
    if recommended := study.recommended():
        legend["recommended"] = _ring(axes, recommended[0])
    axes.set(xlabel="Test risk", ylabel="Test profit", xmargin=0.08, ymargin=0.12)
    axes.xaxis.set_major_locator(MaxNLocator(5))
    return legend


def _ring(axes: Axes, model: ModelResults) -> Line2D:
    [ring] = axes.plot(*_points([model]), "o", color="black", markerfacecolor="none", markersize=15, lw=0)
    return ring


def _points(models: Sequence[ModelResults]) -> tuple[list[float], list[float]]:
    """Returns the test risks and the test profits of models that have decisions."""
    risks = [model.risk.value for model in models if model.risk]
    profits = [model.profit.value for model in models if model.profit]
    return risks, profits


def _radii_text(models: Sequence[ModelResults]) -> str:
    """Returns words such as "gamma 0.1 to 0.5", for each radius that is not always 0."""
    betas, gammas = zip(*(model.example.radii for model in models), strict=True)
    parts = [f"{name} {span_text(values)}" for name, values in (("beta", betas), ("gamma", gammas)) if any(values)]
    return ", ".join(parts) or "radii 0"
