"""The chart layer, and that marks stand where their numbers say."""

import math
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ppmcli.analysis.tables import EstimateRow, TaxonomyRow
from ppmcli.catalog.statuses import Status
from ppmcli.report.plots.axes import axis_for, drawable
from ppmcli.report.plots.canvas import BLUE, SERIES, Canvas
from ppmcli.report.plots.curves import gamma_fit
from ppmcli.report.plots.estimates import Framing, by_lambda
from ppmcli.report.plots.evidence import taxonomy_map
from ppmcli.report.plots.text import shorten, text_width, wrap
from ppmcli.spec.root import TaxonomySpec

FRAMING = Framing("y", "Mean", "95%")


def elements(plot, tag):
    return ElementTree.fromstring(plot.svg).findall(f"{{*}}{tag}")


def marks(plot, colour):
    paths = "".join(part.get("d") for part in elements(plot, "path") if part.get("stroke") == colour)
    return [(float(x), float(y)) for x, y in re.findall(r"M([\d.]+) ([\d.]+)", paths)]


def scale(plot, upright):
    """From pixels to values, as a reader would get it from the tick labels."""
    anchor, key, shift = ("end", "y", 4) if upright else ("middle", "x", 0)
    ticks = [
        (float(part.get(key)) - shift, float(part.text))
        for part in elements(plot, "text")
        if part.get("text-anchor") == anchor and re.fullmatch(r"-?[\d.]+", part.text)
    ]
    return np.polynomial.Polynomial.fit(*zip(*ticks, strict=True), 1)


def estimate(lam, value, status=Status.OK, weighted=False):
    numbers = {"estimate": value, "ci_low": value - 1, "ci_high": value + 1}
    group = {"outcome": "y", "by": (), "domain": "", "level": "", "units": 9, "respondents": 5}
    how = {"statistic": "mean", "scale": "original", "model": "normal", "method": "ml", "weighted": weighted}
    return EstimateRow(**group, **how, **numbers, lam=lam, status=status)


@given(st.lists(st.floats(), max_size=4), st.booleans())
def test_an_axis_holds_any_values_under_distinct_ticks(values, percent):
    axis = axis_for(values, percent=percent)
    assert all(axis.holds(value) for value in values if drawable(value))
    assert all(0 <= axis.share(value) <= 1 for value in values if not math.isnan(value))
    assert 2 <= len({text for _, text in axis.ticks}) == len(axis.ticks) <= 7


@pytest.mark.parametrize(
    ("ends", "percent", "texts"),
    [
        ((0, 1), True, "0%|20%|40%|60%|80%|100%"),
        ((-0.011, 0.011), False, "-0.010|-0.005|0|0.005|0.010"),
        (
            (1.3e6, 1.6e6),
            False,
            "1.30 million|1.35 million|1.40 million|1.45 million|1.50 million|1.55 million|1.60 million",
        ),
        ((2_000_000, 2_000_002), False, "2,000,000.0|2,000,000.5|2,000,001.0|2,000,001.5|2,000,002.0"),
    ],
)
def test_ticks_are_round_and_say_their_value(ends, percent, texts):
    assert "|".join(text for _, text in axis_for(ends, pad=0, percent=percent).ticks) == texts


@given(st.text(max_size=200), st.integers(30, 400))
def test_text_is_fitted(text, width):
    lines = wrap(text, width)
    assert len(lines) <= 2 and all(text_width(line) <= width for line in [*lines, shorten(text, width)])


def test_long_names_stay_distinct():
    assert shorten("household income " * 9 + "2021", 150) != shorten("household income " * 9 + "2022", 150)


@given(st.text(st.characters(codec=None), max_size=30))
def test_any_text_gives_well_formed_svg(text):
    canvas = Canvas(text, text)
    canvas.legend([(text, SERIES[0])])
    root = ElementTree.fromstring(canvas.finish(text).svg.encode())
    assert {part.tag.split("}")[1] for part in root} <= {"title", "desc", "rect", "text", "path"}


def test_series_differ_in_shape_as_well_as_colour():
    assert len({style.shape for style in SERIES}) == len(SERIES)


def test_estimates_stand_at_their_values_in_order_of_lambda():
    plot = by_lambda([estimate(math.inf, 17), estimate(0.0, 11), estimate(1.0, 12.5)], FRAMING)
    heights = [y for _, y in sorted(marks(plot, BLUE)[1:])]  # the first is the legend's
    assert scale(plot, upright=True)(np.array(heights)) == pytest.approx([11, 12.5, 17], abs=0.01)


def test_a_wild_estimate_runs_off_the_scale_and_is_not_drawn_at_its_end():
    plot = by_lambda([estimate(0.0, 11), estimate(math.inf, 1e9, Status.WEAK_PROXY)], FRAMING)
    filled = [part for part in elements(plot, "path") if part.get("fill") == BLUE]
    assert len(filled) == 2 and "runs off the scale" in plot.caption
    assert scale(plot, upright=True)(0) < 20


def test_with_a_weight_only_weighted_estimates_are_drawn():
    plot = by_lambda([estimate(0.0, 11, weighted=True), estimate(0.0, 500)], FRAMING)
    ((_, height),) = marks(plot, BLUE)[1:]
    assert scale(plot, upright=True)(np.array([height, 0])) == pytest.approx([11, 12], abs=1)


def test_the_taxonomy_map_has_rho_against_the_size_of_d_star():
    row = TaxonomyRow(outcome="y", by=(), model="normal", n=9, respondents=5, rho=0.3, d_star=-0.12)
    plot = taxonomy_map([("y", row)], TaxonomySpec())
    ((x, y),) = marks(plot, BLUE)
    assert (scale(plot, False)(x), scale(plot, True)(y)) == pytest.approx((0.12, 0.3), abs=0.001)


def test_the_gamma_fit_has_a_point_for_five_respondents_at_most():
    curves = {"outcome": np.vstack([np.arange(60.0), *[np.linspace(0, 1, 60)] * 3])}
    assert gamma_fit(curves, 19, "y") is None
    assert len(marks(gamma_fit(curves, 32, "y"), "#1c1c1c")[1:]) == 6
