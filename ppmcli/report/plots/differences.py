"""Differences from zero down a list of names: balance on the predictors, and the shift in each cell."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ppmcli.report.plots.axes import axis_for, drawable
from ppmcli.report.plots.canvas import INK, SERIES, Canvas, Plot, Style
from ppmcli.report.plots.estimates import RESPONDENTS, name_panel

MOST_LINES = 30
SMALL_DIFFERENCE = 0.1  # the axis reaches this far at least, so that small differences look small

Series = Mapping[str, Sequence[float]]  # for each name in the legend, a value for each line


def balance(names: Sequence[str], before: Sequence[float], after: Series, subject: str) -> Plot | None:
    """Standardized differences between respondents and the eligible sample."""
    first = "before weighting" if after else "respondents"
    styles = [
        replace(RESPONDENTS, filled=False),
        *SERIES[:3],
        Style(INK, "wedge"),
        Style(INK, "circle", False),
    ]
    heading = (
        "Balance before and after weighting" if after else "How respondents differ from the eligible sample"
    )
    aim = " Good weights pull the marks towards it." if after else ""
    return _differences(
        Canvas(heading, subject),
        names,
        {first: before, **after},
        styles,
        "Respondents minus sample, in standard deviations",
        f"On the upright line, respondents match the whole eligible sample.{aim}",
        reach=SMALL_DIFFERENCE,
    )


def shifts(names: Sequence[str], by_lambda: Series, subject: str, relative: bool) -> Plot | None:
    return _differences(
        Canvas("How far allowing for nonresponse moves each estimate", subject),
        names,
        by_lambda,
        SERIES,
        "Change from the respondents' figure" + ("" if relative else ", in standard deviations"),
        "On the upright line, allowing for nonresponse changes nothing. Marks that lie far apart mean that the "
        "result depends on the assumption. Estimates that rest on a weak proxy are left out.",
        percent=relative,
    )


def _differences(
    canvas: Canvas,
    names: Sequence[str],
    series: Series,
    styles: Sequence[Style],
    title: str,
    caption: str,
    reach: float = 0.0,
    percent: bool = False,
) -> Plot | None:
    values = [value for found in series.values() for value in found if drawable(value)]
    if not values:
        return None
    if len(series) > 1:
        canvas.legend(zip(series, styles, strict=False))
    step = 4.5 if len(series) > 2 else 0.0  # marks that coincide stay visible
    panel = name_panel(
        canvas,
        names,
        axis_for([-reach, reach, *values], title, percent=percent),
        18 + step * (len(series) - 2),
    )
    panel.plumb(0, Style(INK, width=1))
    for index, (found, style) in enumerate(zip(series.values(), styles, strict=False)):
        drop = step * (index - (len(series) - 1) / 2)
        marks = [panel.at(value, -line) for line, value in enumerate(found) if drawable(value)]
        canvas.markers(((x, y + drop) for x, y in marks), style)
    return canvas.finish(caption)
