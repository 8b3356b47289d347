"""Skip patterns, units that may be out of scope, and what they do to totals. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, SPEC, pick, survey, survey_with_status
from scipy.special import expit

import ppmcli
from ppmcli.survey.scope import SHOWN, fit_scope

FAST = {"draws": 100, "imputations": 5, "lambda": [0]}
RESPONSE = {"column": "status", "respondent": "yes", "nonrespondent": "no"}
REACHED = RESPONSE | {"unknown": "unreached", "ineligible": "closed"}
PLAIN = FAST | {"design": {"weight": "w"}, "predictors": ["x", "kind"], "methods": ["tilting", "ml", "mi"]}


def run(frame, **keys):
    return ppmcli.analyze(SPEC | keys, frame)


def firms(rng, n=500):
    """Small firms and those of kind b are more often out of scope, and less often reached."""
    x, kind = rng.normal(size=n), rng.choice(["a", "b"], n)
    inside = rng.random(n) < 1 / (1 + np.exp(-(1.2 + 0.8 * x - (kind == "b"))))
    reached = rng.random(n) < 1 / (1 + np.exp(-(0.9 + 0.5 * x)))
    y = 50 + 8 * x + rng.normal(0, 6, n)
    return pd.DataFrame({"x": x, "kind": kind, "w": 20.0, "y": y, "inside": inside, "reached": reached})


def with_unknown_eligibility(frame):
    status = np.where(frame.reached, np.where(frame.inside, "yes", "closed"), "unreached")
    return frame.assign(status=status, y=frame.y.where(status == "yes"))


def with_skip_pattern(frame):
    screener = pd.Series(np.where(frame.inside, "Yes", "No")).where(frame.reached)
    status = np.where(frame.reached, "yes", "no")
    return frame.assign(status=status, screener=screener, y=frame.y.where(frame.reached & frame.inside))


def with_skip_code(frame):
    frame = with_skip_pattern(frame)
    return frame.assign(y=frame.y.mask(frame.screener == "No", -8))


KINDS = {
    "eligibility": (with_unknown_eligibility, {"response": REACHED, "outcomes": ["y"]}),
    "where": (
        with_skip_pattern,
        {"response": RESPONSE, "outcomes": [{"name": "y", "where": 'screener == "Yes"'}]},
    ),
    "code": (
        with_skip_code,
        {"response": RESPONSE, "outcomes": ["y"], "data": {"not_applicable": {"y": -8}}},
    ),
}


def totals(tables):
    rows = tables.estimates.query("statistic == 'total' and method != 'cc'")
    return rows[rows.domain.isna()].set_index("method")


@pytest.mark.parametrize("kind", ["eligibility", "where"])
def test_totals_are_unbiased_and_cover(kind):
    hide, keys = KINDS[kind]
    rng, replicates = np.random.default_rng(5), 120
    everyone = firms(rng, 2_000_000)
    truth = 20 * 500 * (everyone.y * everyone.inside).mean()
    runs = pd.concat(totals(ppmcli.analyze(PLAIN | keys, hide(firms(rng)))) for _ in range(replicates))
    for method, rows in runs.groupby("method"):
        spread = rows.estimate.std()
        assert abs(rows.estimate.mean() - truth) < 3 * spread / replicates**0.5, method
        assert rows.se.mean() == pytest.approx(spread, rel=0.2), method
        assert ((rows.ci_low < truth) & (truth < rows.ci_high)).mean() >= 0.89, method


def test_the_three_ways_of_being_out_of_scope_give_one_total():
    frame = firms(np.random.default_rng(1))
    found = [
        totals(ppmcli.analyze(PLAIN | keys, hide(frame))).loc["tilting"] for hide, keys in KINDS.values()
    ]
    for row in found[1:]:
        assert (row.estimate, row.se) == pytest.approx((found[0].estimate, found[0].se))


@pytest.mark.parametrize("blank", [["x", "kind"], ["w"], ["stratum"]])
def test_what_ineligible_units_lack_does_not_hide_them(blank):
    whole = firms(np.random.default_rng(2), 3000).assign(stratum=lambda d: d.index % 3)
    whole = whole.assign(inside=np.random.default_rng(3).random(3000) < 0.6)
    frame = with_unknown_eligibility(whole)
    frame[blank] = frame[blank].where(frame.status != "closed")
    keys = KINDS["eligibility"][1] | {"design": {"weight": "w", "strata": "stratum"}}
    total = totals(ppmcli.analyze(PLAIN | keys, frame)).estimate["tilting"]
    assert total == pytest.approx((whole.w * whole.y * whole.inside).sum(), rel=0.03)


def test_each_cell_has_its_own_share_of_ineligible_units():
    frame = with_unknown_eligibility(firms(np.random.default_rng(4)))
    keys = PLAIN | KINDS["eligibility"][1] | {"predictors": ["x"]}
    by_cell = totals(ppmcli.analyze(keys | {"by": ["kind"]}, frame)).loc["tilting"].set_index("by_kind")
    for kind, part in frame.groupby("kind"):
        alone = totals(ppmcli.analyze(keys, part.reset_index(drop=True))).estimate["tilting"]
        assert by_cell.estimate[kind] == pytest.approx(alone)


def test_replicates_give_the_scopes_variance_too():
    frame = with_unknown_eligibility(firms(np.random.default_rng(6))).assign(psu=lambda d: d.index % 50)
    replicates = pd.DataFrame({f"r{k}": frame.w * (frame.psu != k) * 50 / 49 for k in range(50)})
    keys = PLAIN | KINDS["eligibility"][1]
    linearized = totals(ppmcli.analyze(keys | {"design": {"weight": "w", "cluster": "psu"}}, frame))
    design = {"weight": "w", "replicates": {"columns": "r[0-9]*", "method": "jk1"}}
    replicated = totals(ppmcli.analyze(keys | {"design": design}, frame.join(replicates)))
    assert replicated.se.to_numpy() == pytest.approx(linearized.se.to_numpy(), rel=0.05)


def test_the_measurement_error_models_total_is_corrected_too():
    whole = firms(np.random.default_rng(7), 3000)
    keys = {key: value for key, value in KINDS["code"][1].items() if key != "outcomes"}
    error = {"auxiliary": "x", "true_value": "y"}
    whole = whole.assign(inside=np.random.default_rng(8).random(3000) < 0.6)
    tables = ppmcli.analyze(PLAIN | keys | {"measurement_error": error}, with_skip_code(whole))
    row = pick(tables.estimates, model="mar", statistic="total")
    assert row.estimate == pytest.approx((whole.w * whole.y * whole.inside).sum(), rel=0.03)
    assert row.status == "ok"


def test_gammas_totals_are_marked_and_the_headline_covers_every_unit():
    rng = np.random.default_rng(9)
    size = rng.gamma(3, 10, 1500)
    pay = size * rng.gamma(20, 0.05, 1500)
    for hidden in (
        {"size": np.where(rng.random(1500) < 0.15, np.nan, size)},
        {"pay": pay * (rng.random(1500) > 0.2)},
    ):
        whole = pd.DataFrame({"size": size, "pay": pay, "w": 10.0} | hidden)
        frame = whole.assign(pay=whole.pay.where(rng.random(1500) < 0.7))
        outcome = {"name": "pay", "model": "gamma"}
        tables = ppmcli.analyze(PLAIN | {"predictors": ["size"], "outcomes": [outcome]}, frame)
        rows = totals(tables)
        assert (rows.status["mi"], rows.headline["tilting"], rows.units["tilting"]) == (
            "poor_fit",
            True,
            1500,
        )
        assert rows.estimate["tilting"] == pytest.approx(10 * whole.pay.sum(), rel=0.03)
        assert "overstated_totals" in set(tables.warnings.code)


def questionnaire():
    """Adults are asked if they ever smoked, and those who did, how much."""
    frame, rng = survey(600), np.random.default_rng(1)
    adult, ever = rng.random(600) < 0.8, rng.random(600) < 0.5
    return frame.assign(
        age=np.where(adult, 40, 10),
        ever=pd.Series(np.where(ever, "Yes", "No")).where(adult),
        y=frame.y.where(adult & ever),
    )


def test_an_outcomes_where_gives_what_a_run_on_its_universe_does():
    frame = questionnaire()
    chain = [{"name": "ever", "where": "age >= 18"}, {"name": "y", "where": 'ever == "Yes"'}]
    tables = run(frame, design=DESIGN, outcomes=chain)
    alone = run(frame, design=DESIGN, data={"where": 'ever == "Yes"'})
    for name in ("estimates", "taxonomy", "response", "comparison"):
        found, expected = (getattr(made, name).query("outcome == 'y'") for made in (tables, alone))
        pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_dtype=False)
    assert pick(tables.taxonomy, outcome="ever").response_rate == 1


def test_answers_outside_the_universe_are_left_out_with_a_warning():
    tables = run(survey(), outcomes=[{"name": "y", "where": "x > 0"}])
    assert pick(tables.taxonomy).n == (survey().x > 0).sum()
    assert "answered_unasked" in set(tables.warnings.code)
    with pytest.raises(ppmcli.InputError, match="No eligible row meets the `where` of 'y'"):
        run(survey(), outcomes=[{"name": "y", "where": "x > 99"}])


def test_a_response_section_and_predictors_give_the_rates_and_comparisons():
    frame, spec = survey_with_status(), {"response": RESPONSE, "predictors": ["x", "group"], "design": DESIGN}
    alone, with_outcome = ppmcli.analyze(spec, frame), ppmcli.analyze(SPEC | spec, frame)
    assert alone.estimates.empty
    for name in ("response", "comparison"):
        expected = getattr(with_outcome, name)
        expected = expected[expected.outcome.isna()].reset_index(drop=True)
        assert len(expected) > 3
        pd.testing.assert_frame_equal(getattr(alone, name), expected, check_dtype=False)


@pytest.mark.parametrize("operator", ["and", "or"])
@pytest.mark.parametrize("more", [[], ["screener"]])
def test_those_whom_the_frame_decides_say_nothing_of_the_others_scope(operator, more):
    """The frame's part of the condition is no predictor, and the filter may be an outcome."""
    whole = firms(np.random.default_rng(6), 30_000).assign(north=lambda d: d.index % 2)
    asked = (np.logical_and if operator == "and" else np.logical_or)(whole.north == 1, whole.inside)
    frame = with_skip_pattern(whole).assign(y=whole.y.where(whole.reached & asked))
    outcome = {"name": "y", "where": f'(screener == "Yes") {operator} north == 1'}
    keys = {"response": RESPONSE, "outcomes": [outcome, *more], "methods": ["tilting"]}
    frame["final"] = frame.reached * frame.w / frame.groupby("kind").reached.transform("mean")
    final = {"published": {"weight": "final", "controls": ["kind"]}}
    tables = ppmcli.analyze(PLAIN | keys | final, frame)
    truth = (whole.w * whole.y * asked).sum()
    for rows in (tables.estimates.query("method == 'tilting'"), tables.findings):
        (total,) = rows.query("outcome == 'y' and statistic == 'total'").estimate
        assert total == pytest.approx(truth, rel=0.01)


def tilted_total(frame, *outcomes, **keys):
    keys = {"response": RESPONSE, "outcomes": list(outcomes), "methods": ["tilting"]} | keys
    return totals(ppmcli.analyze(PLAIN | keys, frame)).estimate


def test_the_frames_part_may_stand_anywhere_in_the_condition():
    whole = firms(np.random.default_rng(6), 30_000).assign(zone=lambda d: d.index % 3)
    asked = (whole.zone == 0) | (whole.zone == 1) & whole.inside
    frame = with_skip_pattern(whole).assign(y=whole.y.where(whole.reached & asked))
    where = 'zone == 0 or not (zone != 1 or screener == "No")'
    total = tilted_total(frame, {"name": "y", "where": where})["tilting"]
    assert total == pytest.approx((whole.w * whole.y * asked).sum(), rel=0.01)


@pytest.mark.parametrize(
    ("if_asked", "if_not", "answering"), [(0.3, 0.3, 1), (0.3, 0.3, 0.5), (0.3, 0.01, 1)]
)
def test_answers_behind_a_blank_filter_are_not_counted_twice(if_asked, if_not, answering):
    rng = np.random.default_rng(7)
    whole = firms(rng, 30_000)
    frame, blank = with_skip_pattern(whole), rng.random(len(whole)) < np.where(whole.inside, if_asked, if_not)
    frame["screener"] = frame.screener.mask(blank)
    frame["y"] = frame.y.mask(blank & (rng.random(len(whole)) > answering))
    total = tilted_total(frame, {"name": "y", "where": 'screener == "Yes"'})["tilting"]
    assert total == pytest.approx((whole.w * whole.y * whole.inside).sum(), rel=0.012)


def test_the_error_of_the_chances_behind_a_blank_filter_is_their_derivative():
    """Each unit's share of that error is how far the fitted chances move with its weight."""
    rng = np.random.default_rng(3)
    z, weight = rng.normal(size=(4000, 1)), rng.uniform(1, 3, 4000)
    inside, blank = rng.random(4000) < expit(z[:, 0]), rng.random(4000) < 0.4
    state = np.where(blank, np.where(inside & (rng.random(4000) < 0.7), SHOWN, np.nan), inside)
    rows = np.flatnonzero(state != 0)
    scope = fit_scope([state], z, None, rows, weight)
    errors = scope.probability @ scope.gradient.T @ scope.influence
    for kind in (state == 0, state == 1, state == SHOWN, np.isnan(state)):
        moved = fit_scope([state], z, None, rows, weight * (1 + 1e-5 * kind)).probability
        assert (moved - scope.probability).sum() / 1e-5 == pytest.approx(errors @ kind, rel=0.01)


@pytest.mark.parametrize(
    ("share", "has_status", "warns"), [(0.3, False, True), (0.3, True, False), (0, False, False)]
)
def test_blank_filters_that_cannot_be_told_from_nonresponse_bring_a_warning(share, has_status, warns):
    rng = np.random.default_rng(7)
    frame = with_skip_pattern(firms(rng, 3000))
    frame["screener"] = frame.screener.mask(rng.random(len(frame)) < share)
    spec = PLAIN | {"outcomes": [{"name": "y", "where": 'screener == "Yes"'}], "methods": ["tilting"]}
    tables = ppmcli.analyze(spec | ({"response": RESPONSE} if has_status else {}), frame)
    assert ("blank_filter" in set(tables.warnings.code)) == warns


def test_a_label_does_not_hide_an_outcomes_rules_from_other_sections():
    frame = with_skip_pattern(firms(np.random.default_rng(8), 1500)).assign(flag=lambda d: d.index % 5)
    frame["y"] = frame.y.mask(frame.y.notna() & (frame.flag == 0), 1.0)
    entry = {"name": "y", "where": 'screener == "Yes"', "missing_when": "flag == 0"}
    keys = PLAIN | {"response": RESPONSE, "methods": ["tilting"], "weighting": {"outcomes": ["y"]}}
    keys["regressions"] = [{"outcome": "y", "terms": ["x"]}]
    plain, named = (
        ppmcli.analyze(keys | {"outcomes": [entry | more]}, frame) for more in ({}, {"label": "Pay"})
    )
    assert totals(named).estimate["weighting"] == pytest.approx(totals(plain).estimate["weighting"])
    assert list(named.coefficients.estimate) == pytest.approx(list(plain.coefficients.estimate))


def test_a_labelled_subgroup_leaves_the_columns_weighting_whole():
    frame = firms(np.random.default_rng(8), 1500)
    frame = frame.assign(status=np.where(frame.reached, "yes", "no"), y=frame.y.where(frame.reached))
    part, weighting = {"name": "y", "label": "Of a", "where": 'kind == "a"'}, {"outcomes": ["y"]}
    found, whole = (tilted_total(frame, one, weighting=weighting)["weighting"] for one in (part, "y"))
    assert found == pytest.approx(whole)
