"""Estimates with their intervals: by lambda and method, and down a list of names."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ppmcli.analysis.findings import Row, lambda_text
from ppmcli.engines.base import Lambda
from ppmcli.report.formatting import METHOD_NAMES, is_blank
from ppmcli.report.plots.axes import Axis, Panel, axis_for, drawable
from ppmcli.report.plots.canvas import (
    DASHED,
    DOTTED,
    GREY,
    INK,
    LINE,
    MARGIN,
    SERIES,
    SHADE,
    Canvas,
    Plot,
    Style,
)
from ppmcli.report.plots.text import shorten, text_width, wrap
from ppmcli.report.selection import grouped

MOST_LAMBDAS = 6
RESPONDENTS = Style(INK, "diamond")
RESPONDENTS_LINE = Style(GREY, dash=DASHED, width=1)
BENCHMARK = Style(INK, dash=DOTTED, width=1.8)
_METHODS = {"cc": RESPONDENTS, "ml": SERIES[0], "bayes": SERIES[1], "mi": SERIES[2]}
_MEANINGS = {
    0.0: "missing at random",
    math.inf: "depends on the answer alone",
    "uniform": "all values averaged",
}


def lambda_symbol(lam: Lambda) -> str:
    return "λ uniform" if lam == "uniform" else "λ = ∞" if lam == math.inf else f"λ = {lam:.4g}"


def lambda_order(lam: Lambda) -> tuple[bool, float]:
    return (True, 0.0) if isinstance(lam, str) else (False, lam)


def some_lambdas(rows: Sequence[Row], most: int) -> list[Lambda]:
    """The rows' lambdas in order. Of too many, the first, the last and some between."""
    found = sorted({row["lambda"] for row in rows if lambda_text(row["lambda"])}, key=lambda_order)
    numbers, priors = [own for own in found if own != "uniform"], [own for own in found if own == "uniform"]
    room = most - len(priors)
    if len(numbers) > room:
        numbers = [numbers[round(index * (len(numbers) - 1) / (room - 1))] for index in range(room)]
    return numbers + priors


def mean_title(scale: str, proportion: bool = False) -> str:
    return "Proportion" if proportion else "Mean" if scale == "original" else f"Mean on the {scale} scale"


def by_lambda(
    rows: Sequence[Row], subject: str, title: str, level: str, benchmark: float | None
) -> Plot | None:
    """`rows` are the means of one outcome on one scale, with their complete cases. Each model gets a panel."""
    rows = [row for row in rows if drawable(row["estimate"])]
    cases = [row for row in rows if row["method"] == "cc"]
    models = grouped((row for row in rows if row["method"] != "cc"), lambda row: row["model"])
    lambdas = some_lambdas(rows, MOST_LAMBDAS)
    if not lambdas:
        return None
    mixed = len({row["weighted"] for row in rows}) > 1
    axis = _axis(rows, title, benchmark)
    canvas = Canvas("The estimate under each assumption about nonresponse", subject)
    methods = {row["method"] for row in rows} - {"cc"}
    canvas.legend(
        [(METHOD_NAMES[name], style) for name, style in _METHODS.items() if name in methods]
        + [("benchmark", BENCHMARK)] * (benchmark is not None)
    )
    canvas.note("Filled marks are weighted, and hollow ones are not." * mixed)
    for model, own in models.items():
        if len(models) > 1:
            canvas.bottom += LINE + 2
            canvas.text(MARGIN, canvas.bottom, f"{model.capitalize()} model", bold=True)
        panel = Panel(canvas, Axis(0, len(lambdas) + 1), axis, 190 if len(models) == 1 else 150)
        groups = [cases, *([row for row in own if row["lambda"] == lam] for lam in lambdas)]
        names = [("Respondents", "no adjustment")] + [
            (lambda_symbol(lam), _MEANINGS.get(lam, "")) for lam in lambdas
        ]
        _draw_groups(panel, groups, names, mixed, benchmark)
    return canvas.finish(
        f"Each mark is an estimate, and its bar the {level} interval. The dashed line is the respondents' own"
        f"{' weighted' * mixed} figure: the further the marks lie from it, the more nonresponse matters."
        + _cautions(rows, axis)
    )


def _draw_groups(
    panel: Panel,
    groups: Sequence[Sequence[Row]],
    names: Sequence[tuple[str, str]],
    mixed: bool,
    benchmark: float | None,
) -> None:
    canvas, room = panel.canvas, (panel.right - panel.left) / len(groups)
    for index in range(1, len(groups), 2):
        canvas.box(panel.across(index), panel.top, panel.across(index + 1), panel.bottom, SHADE)
    panel.frame()
    if groups[0]:
        panel.level(max(groups[0], key=lambda row: row["weighted"])["estimate"], RESPONDENTS_LINE)
    if benchmark is not None:
        panel.level(benchmark, BENCHMARK)
    for index, (group, (name, meaning)) in enumerate(zip(groups, names, strict=True)):
        canvas.text(panel.across(index + 0.5), panel.bottom + LINE, shorten(name, room), "middle")
        for count, line in enumerate(wrap(meaning, room - 6, 10, most=3), start=1):
            y = panel.bottom + LINE + 12 * count
            canvas.text(panel.across(index + 0.5), y, line, "middle", size=10, colour=GREY)
            canvas.bottom = max(canvas.bottom, y)
        canvas.bottom = max(canvas.bottom, panel.bottom + LINE)
        ordered = sorted(group, key=lambda row: (not row["weighted"], list(_METHODS).index(row["method"])))
        for position, row in enumerate(ordered):
            place = index + 0.5 + (position - (len(group) - 1) / 2) * min(0.17, 22 / room)
            style = replace(_METHODS[row["method"]], filled=row["weighted"] or not mixed)
            panel.whisker(place, _values(row), _cautious(style, row), upright=True)


def by_name(
    named: Sequence[tuple[str, Row]],
    heading: str,
    subject: str,
    title: str,
    level: str,
    benchmark: float | None,
) -> Plot | None:
    """A line for each method or model of one mean."""
    named = [(name, row) for name, row in named if drawable(row["estimate"])]
    rows = [row for _, row in named]
    if all(row["method"] == "cc" for row in rows):
        return None
    canvas, axis = Canvas(heading, subject), _axis(rows, title, benchmark)
    canvas.legend([("benchmark", BENCHMARK)] * (benchmark is not None))
    panel = name_panel(canvas, [name for name, _ in named], axis)
    for row in [row for row in rows if row["method"] == "cc"][:1]:
        panel.plumb(row["estimate"], RESPONDENTS_LINE)
    if benchmark is not None:
        panel.plumb(benchmark, BENCHMARK)
    for index, row in enumerate(rows):
        style = RESPONDENTS if row["method"] == "cc" else SERIES[0]
        panel.whisker(-index, _values(row), _cautious(style, row))
    return canvas.finish(
        f"Each mark is an estimate, and its bar the {level} interval. The dashed line is the respondents' own "
        "figure." + _cautions(rows, axis)
    )


def name_panel(canvas: Canvas, names: Sequence[str], axis: Axis, height: float = 20) -> Panel:
    """A panel with a line for each name, at 0, -1, -2 and so on."""
    names = [shorten(name, 290) for name in names]
    left = MARGIN + max(map(text_width, names))
    panel = Panel(canvas, axis, Axis(0.5 - len(names), 0.5), height * len(names), left=left)
    for index, name in enumerate(names):
        if index % 2:
            canvas.box(MARGIN - 4, panel.up(0.5 - index), panel.right, panel.up(-0.5 - index), SHADE)
        canvas.text(left, panel.up(-index) + 4, name, "end")
    return panel.frame()


def _values(row: Row) -> tuple[float, float, float]:
    return row["estimate"], row["ci_low"], row["ci_high"]


def _axis(rows: Sequence[Row], title: str, benchmark: float | None) -> Axis:
    """An estimate that rests on a weak proxy may be wild, and mustn't squeeze the others."""
    firm = [value for row in rows if row["status"] != "weak_proxy" for value in _values(row)]
    return axis_for([*(firm or [row["estimate"] for row in rows]), benchmark], title, ticks=7, pad=0.07)


def _cautious(style: Style, row: Row) -> Style:
    return style if row["status"] == "ok" else replace(style, dash="3 2")


def _cautions(rows: Sequence[Row], axis: Axis) -> str:
    broken = any(row["status"] != "ok" for row in rows)
    off = any(not is_blank(value) and not axis.holds(value) for row in rows for value in _values(row))
    return (
        " A broken bar marks an estimate that carries a caution." * broken
        + " An arrowhead means that it runs off the scale." * off
    )
