"""The evidence on all outcomes at once: the taxonomy map, and the FMI against the nonresponse rate."""

from collections.abc import Sequence
from dataclasses import replace

from ppmcli.analysis.tables import TaxonomyRow
from ppmcli.report.cases import strength
from ppmcli.report.formatting import grouped
from ppmcli.report.plots.axes import Box, Panel, axis_for, drawable
from ppmcli.report.plots.canvas import DASHED, GREY, GRID, INK, SERIES, SHADE, Canvas, Plot, Point, Style
from ppmcli.report.plots.text import BOLD, text_width
from ppmcli.spec.root import TaxonomySpec

MOST_POINTS = 1500
MOST_NAMED = 12
CROWD = 40
_CUT = Style(INK, dash=DASHED, width=1)
_CORNERS = {1: "little bias", 2: "biased, but adjustable", 3: "weak evidence", 4: "bias can't be measured"}

Named = Sequence[tuple[str, TaxonomyRow]]  # rows of the taxonomy, worst first


def taxonomy_map(named: Named, cuts: TaxonomySpec) -> Plot | None:
    named = [(name, row) for name, row in named if all(map(drawable, _spot(row)))]
    if not named:
        return None
    named, subject = _bounded(named)
    rows = [row for _, row in named]
    canvas = Canvas("How much the predictors say about nonresponse bias", subject)
    models = grouped(rows, lambda row: row.model)
    styles = {
        name: _thinned(style, len(rows))
        for name, style in zip(sorted(models, reverse=True), SERIES, strict=False)
    }
    canvas.legend((f"{name} model", style) for name, style in styles.items() if len(styles) > 1)
    widest = max(2 * cuts.large_deviation, 1.15 * max(_spot(row)[0] for row in rows), 0.01)
    x = axis_for([0, widest], "How far respondents differ from the whole sample, |d*|", pad=0, ticks=8)
    y = axis_for([0, 1, *(_spot(row)[1] for row in rows)], "Strength of the proxy, rho", pad=0)
    canvas.bottom += 16
    panel = Panel(canvas, x, y, 250)
    middle = panel.at(cuts.large_deviation, cuts.strong_proxy)
    canvas.box(*middle, panel.right, panel.bottom, SHADE)
    panel.frame()
    panel.plumb(cuts.large_deviation, _CUT)
    panel.level(cuts.strong_proxy, _CUT)
    taken = _name_corners(panel, middle)
    for model, style in styles.items():
        canvas.markers((panel.at(*_spot(row)) for row in models[model]), style, solid=False)
    points = [(name, panel.at(*_spot(row))) for name, row in named]
    panel.name_points(_to_name(points), taken + [_around(point, point) for _, point in points])
    return canvas.finish(
        "Higher up, the predictors track the outcome better, so the evidence is stronger. Further right, "
        "respondents differ more from the whole sample. The dashed lines part the four categories; the shaded "
        "one is the worst."
    )


def _spot(row: TaxonomyRow) -> Point:
    _, rho, d_star = strength(row)
    return abs(d_star), rho


def _missing(row: TaxonomyRow) -> float:
    return 1 - strength(row)[0]


def _name_corners(panel: Panel, middle: Point) -> list[Box]:
    """The upper categories are named above the panel, where no point can lie."""
    boxes = []
    for category, meaning in _CORNERS.items():
        is_left = category % 2 == 1
        room = (middle[0] - panel.left if is_left else panel.right - middle[0]) - 10
        choices = (f"Category {category}: {meaning}", f"Category {category}", f"Cat. {category}")
        text = next((choice for choice in choices if text_width(choice) * BOLD <= room), str(category))
        x, y = (
            panel.left + 5 if is_left else panel.right - 5,
            panel.top - 9 if category < 3 else panel.bottom - 7,
        )
        panel.canvas.text(x, y, text, "start" if is_left else "end", colour=GREY, bold=True)
        start = x if is_left else x - text_width(text) * BOLD
        boxes.append((start, y - 11, start + text_width(text) * BOLD, y + 3))
    return boxes


def fmi_map(named: Named) -> Plot | None:
    named = [
        (name, row) for name, row in named if all(map(drawable, (row.fmi_min, row.fmi_max, _missing(row))))
    ]
    if not named:
        return None
    named, subject = _bounded(named)
    canvas = Canvas("Information lost to nonresponse", subject)
    least, most = _thinned(SERIES[0], len(named)), _thinned(SERIES[1], len(named))
    canvas.legend(
        [("least, over the lambdas tried", least), ("most", most), ("equal to the nonresponse rate", _CUT)]
    )
    widest = min(1.0, 1.25 * max(_missing(row) for _, row in named))
    highest = min(1.0, max(widest, 1.1 * max(row.fmi_max for _, row in named)))
    x = axis_for([0, widest], "Nonresponse rate", pad=0, percent=True, ticks=8)
    y = axis_for([0, highest], "Fraction of missing information", pad=0, percent=True)
    panel = Panel(canvas, x, y, 230).frame()
    lows = [panel.at(_missing(row), row.fmi_min) for _, row in named]
    highs = [panel.at(_missing(row), row.fmi_max) for _, row in named]
    if len(named) <= CROWD:
        for ends in zip(lows, highs, strict=True):
            canvas.line(ends, Style(GREY if len(named) <= MOST_NAMED else GRID, width=1))
    canvas.markers(lows, least, solid=False)
    canvas.markers(highs, most, solid=False)
    canvas.line([panel.at(0, 0), panel.at(widest, widest)], _CUT)
    points = sorted(zip((name for name, _ in named), highs, strict=True), key=lambda named: named[1][1])
    is_joined = len(named) <= MOST_NAMED
    taken = map(_around, highs, lows) if is_joined else (_around(point, point) for point in lows + highs)
    panel.name_points(_to_name(points), list(taken))
    return canvas.finish(
        "Below the dashed line, the predictors recover part of what nonrespondents would have said. Above it, "
        "more is lost than the nonresponse rate suggests."
    )


def _bounded(named: Named) -> tuple[Named, str]:
    if len(named) > MOST_POINTS:
        return named[:MOST_POINTS], f"The worst {MOST_POINTS:,} of {len(named):,} analyses"
    return named, f"{len(named):,} analyses; some of the worst are named" if len(named) > MOST_NAMED else ""


def _to_name(points: Sequence[tuple[str, Point]]) -> Sequence[tuple[str, Point]]:
    """Several models of one outcome share its name, so in a crowd the name stands once."""
    if len(points) <= MOST_NAMED:
        return points
    firsts: dict[str, Point] = {}
    for name, point in points:
        firsts.setdefault(name, point)
    return list(firsts.items())[:4]


def _thinned(style: Style, count: int) -> Style:
    return replace(style, shape=f"small {style.shape}", filled=False, width=0.7) if count > CROWD else style


def _around(top: Point, bottom: Point) -> Box:
    return top[0] - 6, top[1] - 6, bottom[0] + 6, bottom[1] + 6
