"""Changes to the data or the spec that must change the results only as they should."""

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, pick, survey
from hypothesis import given, settings
from hypothesis import strategies as st

import ppmcli

ML = SPEC | {"design": DESIGN, "methods": "ml", "domains": "group"}
few = settings(max_examples=12)


def means(spec, data):
    return ppmcli.analyze(spec, data).estimates.query("statistic == 'mean'")


def assert_same(found, expected, columns=("estimate", "se", "fmi"), rtol=1e-7):
    np.testing.assert_allclose(found[list(columns)], expected[list(columns)], rtol=rtol, atol=1e-12)


@few
@given(st.integers(0, 99), st.floats(-1e4, 1e4), st.sampled_from([-1e3, -1, 1e-6, 0.3, 1e9]))
def test_shifting_and_rescaling_the_outcome(seed, shift, scale):
    data = survey(seed=seed)
    found = means(ML, data.assign(y=(data.y + shift) * scale))
    assert_same(
        found.assign(estimate=found.estimate / scale - shift, se=found.se / abs(scale)), means(ML, data)
    )


@few
@given(st.integers(0, 99), st.permutations(["p", "q", "r"]), st.sampled_from([-2, 1e-8, 86_400e3]))
def test_recoding_predictors_and_reordering_rows(seed, names, scale):
    data = survey(seed=seed)
    spec = ML | {"domains": [], "predictors": ["x*group", "spline(x, 3)"]}
    recoded = data.assign(
        x=(data.x + 2e4) * scale, group=data.group.map(dict(zip("abc", names, strict=True)))
    )
    assert_same(means(spec, recoded.sample(frac=1, random_state=seed)), means(spec, data), rtol=1e-6)


def test_rescaling_the_weights_changes_only_totals():
    data, spec = survey(), SPEC | {"design": DESIGN}
    assert_same(means(spec, data.assign(w=data.w * 1000)), means(spec, data))


def test_the_order_of_columns_terms_outcomes_and_lambdas_changes_no_number():
    data = survey().assign(
        other=lambda d: d.y.shift(1) + d.x, half=np.arange(400) // 200, third=np.arange(400) % 2
    )
    spec = SPEC | {"design": DESIGN, "by": ["half", "third"], "lambda": [0, "inf"]}
    changed = spec | {"by": ["third", "half"], "lambda": ["inf", 1, 0], "outcomes": ["other", "y"]}
    changed["predictors"] = ["GROUP", "x"]
    first = ppmcli.analyze(spec, data).estimates
    second = ppmcli.analyze(changed, data[data.columns[::-1]]).estimates
    second = second[(second.outcome == "y") & (second["lambda"] != 1)][first.columns]
    keys = ["by_half", "by_third", "method", "weighted", "lambda", "statistic"]
    first, second = (own.sort_values(keys, ignore_index=True) for own in (first, second))
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_another_seed_changes_only_the_random_methods():
    first, second = (means(SPEC | {"seed": seed}, survey()) for seed in (1, 2))
    assert ((first.estimate == second.estimate) == first.method.isin(["cc", "ml", "tilting"])).all()


def test_where_a_cell_and_a_domain_give_the_same_complete_case_estimate():
    data, spec = survey(), ML | {"predictors": "x", "domains": []}
    data.loc[(data.stratum == 0) & (data.psu < 3), "group"] = "b"
    wanted = {"method": "cc", "weighted": True}
    domain = pick(means(spec | {"domains": "group"}, data), domain="group", level="a", **wanted)
    cell = pick(means(spec | {"by": "group"}, data), by_group="a", **wanted)
    where = pick(means(spec | {"data": {"where": "group == 'a'"}}, data), **wanted)
    for other in (cell, where):
        assert (other.estimate, other.se, other.df) == pytest.approx((domain.estimate, domain.se, 15))
