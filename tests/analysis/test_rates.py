import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, ROOT, pick, survey
from scipy import optimize, stats
from scipy.special import expit

import ppmcli
from ppmcli.analysis.conclude.rates import propensities

QUICK = {"methods": ["mi"], "lambda": [0], "imputations": 5}
RESPONSE = {"column": "status", "respondent": "R", "nonrespondent": "N", "unknown": "U", "ineligible": "I"}
BASIC = {"predictors": ["x"], "outcomes": ["y"]} | QUICK
WEIGHTED = BASIC | {"response": RESPONSE, "design": {"weight": "w"}}


def statuses():
    """Part a: 6 R, 2 N, 2 U of weight 1, and 2 I of weight 4. Part b: 4 R of weight 2, 4 N of 3, and 2 U of 5."""
    groups = [("a", "R", 6, 1), ("a", "N", 2, 1), ("a", "U", 2, 1), ("a", "I", 2, 4)]
    groups += [("b", "R", 4, 2), ("b", "N", 4, 3), ("b", "U", 2, 5)]
    rows = [(part, status, float(w)) for part, status, count, w in groups for _ in range(count)]
    data = pd.DataFrame(rows, columns=["part", "status", "w"])
    x = np.arange(len(data)) * 7 % 11 + 1.0
    return data.assign(x=x, y=np.where(data.status == "R", 10 + 2 * x + data.index % 3, np.nan))


def rates(table, rate, **where):
    whole = {name: None for name in table if name.startswith("by_")} | {"level": None}
    return pick(table, rate=rate, **(whole | where))


def both(row):
    return row.unweighted, row.weighted


@pytest.mark.parametrize(("key", "column"), [("by", "by_part"), ("domains", "level")])
def test_unit_rates_by_hand(key, column):
    table = ppmcli.analyze(
        WEIGHTED | {key: ["part"], "thresholds": {"unit_response": 0.6}}, statuses()
    ).response
    expected = {
        None: [(10 / 20, 14 / 40), (10 / (16 + 4 * 16 / 18), 14 / (28 + 12 * 28 / 36)), (10 / 16, 14 / 28)],
        "a": [(0.6, 0.6), (6 / (8 + 2 * 0.8), 6 / (8 + 2 * 0.5)), (0.75, 0.75)],
        "b": [(0.4, 8 / 30), (0.4, 8 / 30), (0.5, 0.4)],
    }
    for part, values in expected.items():
        for rate, pair in zip(("rr1", "rr3", "rr5"), values, strict=True):
            row = rates(table, rate, **{column: part})
            assert both(row) == pytest.approx(pair)
            assert row.below_threshold == (part != "a")
    row = rates(table, "rr3")
    assert (row.respondents, row.nonrespondents, row.unknown, row.ineligible) == (10, 6, 4, 2)
    assert row.weighted_eligibility_rate == pytest.approx(28 / 36)


def test_rows_outside_where_are_not_ineligible():
    table = ppmcli.analyze(WEIGHTED | {"data": {"where": 'part == "b"'}}, statuses()).response
    assert both(rates(table, "rr3")) == pytest.approx((0.4, 8 / 30))
    assert rates(table, "rr3").ineligible == 0


@pytest.mark.parametrize("weight", [np.nan, -1])
def test_an_ineligible_unit_without_a_weight_blanks_only_its_weighted_rr3(weight):
    data = statuses()
    data.loc[10, "w"] = weight
    tables = ppmcli.analyze(WEIGHTED | {"by": ["part"]}, data)
    assert np.isnan(rates(tables.response, "rr3").weighted)
    assert rates(tables.response, "rr1").weighted == pytest.approx(14 / 40)
    assert rates(tables.response, "rr3", by_part="b").weighted == pytest.approx(8 / 30)
    assert "row 11" in pick(tables.warnings, code="ineligible_weight").message


@pytest.mark.parametrize("key", ["by", "domains"])
@pytest.mark.parametrize("part", [None, "closed"])
def test_ineligible_units_in_no_group_count_in_the_whole_file(key, part):
    data = statuses()
    data.loc[data.status == "I", "part"] = part
    tables = ppmcli.analyze(WEIGHTED | {key: ["part"]}, data)
    assert tables.response.query("rate == 'rr3'").ineligible.tolist() == [2, 0, 0]
    assert ("ineligible_group" in set(tables.warnings.code)) == (part is None)


def test_weights_from_the_fpc_reach_ineligible_units():
    data = statuses().assign(size=lambda d: d.part.map({"a": 24, "b": 50}))
    table = ppmcli.analyze(WEIGHTED | {"design": {"strata": "part", "fpc": "size"}}, data).response
    assert rates(table, "rr3").weighted == pytest.approx(32 / (56 + 14 * 56 / 60))


def test_a_cell_of_unknown_units_has_no_rr5():
    data = statuses()
    data.loc[data.status == "U", "part"] = "c"
    table = ppmcli.analyze(WEIGHTED | {"by": ["part"]}, data).response
    assert both(rates(table, "rr3", by_part="c")) == (0, 0)
    assert rates(table, "rr5", by_part="c")[["unweighted", "below_threshold"]].isna().all()


def test_item_rates_honour_flags_and_not_applicable_codes():
    data = statuses().assign(flag="")
    data.loc[0, "y"], data.loc[1, "y"], data.loc[12, "flag"] = -7, np.nan, "I"
    spec = WEIGHTED | {
        "data": {"not_applicable": {"y": [-7]}},
        "outcomes": [{"name": "y", "missing_when": 'flag == "I"'}],
    }
    assert both(rates(ppmcli.analyze(spec, data).response, "item")) == pytest.approx((7 / 9, 10 / 13))


def test_without_a_status_there_are_no_unit_rates_and_dropped_rows_still_count():
    data = survey()
    data.loc[:40, "x"] = np.nan
    table = ppmcli.analyze(BASIC | {"data": {"missing_predictors": "drop"}}, data).response
    assert table.rate.tolist() == ["item", "quantity", "r_indicator"]
    assert rates(table, "item").unweighted == data.y.notna().mean()
    assert table.weighted.isna().all()
    assert rates(table, "quantity").basis.endswith(f"without {data.y[:41].isna().sum()} nonrespondents")


def test_weighting_says_who_responded():
    data = survey().assign(z=lambda d: d.x.where(d.index % 10 > 0) + d.w)
    table = ppmcli.analyze({"predictors": ["x"], "weighting": {"outcomes": ["y", "z"]}}, data).response
    assert rates(table, "rr1").unweighted == pytest.approx((data.y + data.z).notna().mean())


def test_the_quantity_rate_divides_by_the_estimated_total():
    data = survey()
    tables = ppmcli.analyze(BASIC | {"design": DESIGN, "domains": ["group"], "lambda": ["inf", 0]}, data)
    for level, part in [(None, data), *data.groupby("group")]:
        which = {"method": "mi", "domain": level and "group", "level": level}
        total = pick(tables.estimates, 0, statistic="total", **which).estimate
        mean = pick(tables.estimates, 0, weighted=False, **which).estimate
        row = rates(tables.response, "quantity", level=level)
        assert both(row) == pytest.approx(
            (part.y.sum() / (mean * len(part)), (part.w * part.y).sum() / total)
        )
        assert row.basis == "normal mi lambda 0"


def test_the_gamma_total_leaves_out_zeros_and_cells_add_up():
    data = survey().assign(x=lambda d: np.exp(d.x / 3), y=lambda d: d.y * (d.index % 9 > 0))
    spec = BASIC | {"design": DESIGN, "by": ["group"], "outcomes": [{"name": "y", "model": "gamma"}]}
    tables = ppmcli.analyze(spec, data)
    total = tables.estimates.query("statistic == 'total' and method == 'mi'").estimate.sum()
    assert rates(tables.response, "quantity").weighted == pytest.approx((data.w * data.y).sum() / total)


@pytest.mark.parametrize(
    ("filler", "condition", "from_file"),
    [("x + 20", "flag == 1", True), ("x * 0", "flag == 1", False), ("x + 900", "y > 800", False)],
)
def test_the_agencys_imputations_give_the_total_but_placeholders_do_not(filler, condition, from_file):
    data = survey()
    filled = data.assign(flag=data.y.isna() * 1, y=data.y.fillna(data.eval(filler)))
    spec = BASIC | {"design": DESIGN, "outcomes": [{"name": "y", "missing_when": condition}]}
    row = rates(ppmcli.analyze(spec, filled).response, "quantity")
    assert (row.basis == "file") == from_file
    assert (row.weighted == pytest.approx((data.w * data.y).sum() / (data.w * filled.y).sum())) == from_file


def test_no_quantity_rate_for_signed_values_shares_or_two_reporters():
    data = survey().assign(signed=lambda d: d.y - 20, share=lambda d: (d.y > 20).where(d.y.notna()) * 1.0)
    data.loc[data.y.dropna().index[:2], "group"] = "rare"
    spec = BASIC | {"outcomes": ["y", "signed", "share"], "domains": ["group"], "draws": 50}
    table = ppmcli.analyze(spec, data).response.query("rate == 'quantity'")
    assert set(table.outcome) == {"y"}
    assert set(table.level.dropna()) == {"a", "b", "c"}


def test_the_r_indicator_of_a_saturated_model_is_that_of_the_group_rates():
    data = survey(1200)
    data.loc[(data.group == "a") & (data.index % 2 == 0), "y"] = np.nan
    table = ppmcli.analyze(BASIC | {"predictors": ["group"], "by": ["stratum"]}, data).response
    propensity = data.y.notna().groupby([data.stratum, data.group]).transform("mean")
    assert rates(table, "r_indicator").unweighted == pytest.approx(1 - 2 * propensity.std())
    own = rates(table, "r_indicator", by_stratum="3").unweighted
    assert own == pytest.approx(1 - 2 * propensity[data.stratum == 3].std())


def test_a_sample_of_a_large_cell_finds_the_true_r_indicator(monkeypatch):
    monkeypatch.setattr(propensities, "MOST_FITTED", 10_000)
    data = survey(30_000)
    truth = 1 - 2 * np.std(1 / (1 + np.exp(1 - 0.6 * data.x)))
    assert rates(ppmcli.analyze(BASIC, data).response, "r_indicator").unweighted == pytest.approx(
        truth, abs=0.025
    )


def test_cells_that_are_fitted_together_have_the_r_indicator_that_each_has_alone():
    """Their sizes differ, but not their stack's shape. One is separated, and one has a long tail."""
    rng, parts = np.random.default_rng(3), []
    for cell, (size, slope) in enumerate(
        [(65, 0.2), (96, 3.0), (70, 1e9), (81, -1.0), (200, 1.0), (90, 0.1)]
    ):
        x = rng.standard_normal(size) if cell < 5 else rng.lognormal(0, 3, size)
        y = np.where(rng.random(size) < expit(slope * x), x + rng.standard_normal(size), np.nan)
        parts.append(pd.DataFrame({"cell": cell, "x": x, "y": y}))
    together = ppmcli.analyze(BASIC | {"by": ["cell"]}, pd.concat(parts)).response
    for cell, part in enumerate(parts):
        row = rates(together, "r_indicator", by_cell=str(cell))
        alone = rates(ppmcli.analyze(BASIC, part).response, "r_indicator")
        assert [row.unweighted, row.corrected] == pytest.approx([alone.unweighted, alone.corrected], rel=1e-9)
        if cell != 2:
            columns, answered = (
                np.array([np.ones(len(part)), part.x / part.x.std()]),
                part.y.notna().to_numpy(),
            )
            fit = optimize.root(lambda b, z, event: z @ (event - expit(b @ z)), [0, 0], (columns, answered))
            assert row.unweighted == pytest.approx(1 - 2 * expit(fit.x @ columns).std(ddof=1), rel=1e-6)


def test_small_cells_have_no_r_indicator():
    assert "r_indicator" not in set(
        ppmcli.analyze(BASIC | {"by": ["stratum", "psu"]}, survey()).response.rate
    )


def test_rates_match_r(shared):
    spec = {
        "data": str(shared / "data/involvement_survey_str2s.csv"),
        "response": {"column": "RESPONSE_STATUS"} | {key: key.title() for key in list(RESPONSE)[1:]},
        "design": {"weight": "BASE_WEIGHT", "strata": "SCHOOL_DISTRICT", "cluster": "SCHOOL_ID"},
        "predictors": ["STUDENT_AGE", "STUDENT_SEX", "PARENT_HAS_EMAIL"],
        "weighting": {"outcomes": ["WHETHER_PARENT_AGREES"]},
    }
    whole = ppmcli.analyze(spec).response
    parts = ppmcli.analyze(spec | {"by": ["STUDENT_SEX"], "domains": ["PARENT_HAS_EMAIL"]}).response
    parts = parts.fillna({"by_STUDENT_SEX": "all", "level": "all"})
    for want in pd.read_csv(ROOT / "tests/oracles/rates_expected.csv").itertuples():
        if want.rate == "r_indicator":
            row = rates(whole, want.rate)
        else:
            row = rates(parts, want.rate, by_STUDENT_SEX=want.cell, level=want.level)
        assert both(row) == pytest.approx(both(want), rel=1e-9)


def test_contact_cooperation_and_refusal_rates_by_hand():
    data = statuses()
    data.loc[data.status == "N", "status"] = ["no", "away", "no", "no", "away", "N"]
    response = RESPONSE | {"nonrespondent": ["N", "no"], "refusal": "no", "noncontact": "away"}
    table = ppmcli.analyze(WEIGHTED | {"response": response}, data).response
    bases = np.array([(20, 40), (16 + 4 * 16 / 18, 28 + 12 * 28 / 36), (16, 28)])
    expected = {"coop1": (10 / 14, 14 / 24), "coop3": (10 / 13, 14 / 21), "rr5": (10 / 16, 14 / 28)}
    for number, base in enumerate(bases, 1):
        expected |= {f"con{number}": (14, 24) / base, f"ref{number}": (3, 7) / base}
    for rate, pair in expected.items():
        assert both(rates(table, rate)) == pytest.approx(tuple(pair)), rate
    assert table[table.rate.str.match("con|coop|ref")].below_threshold.isna().all()
    # Without the noncontacts, nobody can tell who was reached.
    table = ppmcli.analyze(WEIGHTED | {"response": RESPONSE | {"refusal": ["no", "away"]}}, data).response
    assert set(table.rate[table.rate.str.match("con|coop|ref")]) == {"coop3", "ref1", "ref2", "ref3"}


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"noncontact": "U"}, "`unknown` and `noncontact`"),
        ({"refusal": "N", "noncontact": "N"}, "`refusal` and `noncontact`"),
    ],
)
def test_a_reason_is_that_of_an_eligible_nonrespondent_and_it_has_one(keys, named):
    with pytest.raises(ppmcli.InputError, match=named):
        ppmcli.analyze(WEIGHTED | {"response": RESPONSE | keys}, statuses())


@pytest.mark.parametrize(("size", "shared", "terms", "cells"), [(1, 0, 2, 4), (12, 1, 8, 1)])
def test_the_corrected_r_indicator_and_its_error_against_a_known_truth(size, shared, terms, cells):
    """Only the first term matters. Units share the terms and an unseen effect in PSUs of this `size`."""
    rng, samples, units, normal = (
        np.random.default_rng(2),
        120,
        600,
        stats.norm.ppf(np.arange(0.5, 400) / 400),
    )
    truth = 1 - 2 * expit(0.6 + 0.8 * normal[:, None] + shared * normal).mean(axis=1).std()
    psu = np.arange(samples * units) // size
    x, unseen = rng.normal(size=(psu[-1] + 1, terms))[psu], rng.normal(size=psu[-1] + 1)[psu]
    data = pd.DataFrame(x).add_prefix("x").assign(psu=psu, w=rng.lognormal(0, 0.5, len(psu)))
    data["status"] = np.where(rng.random(len(psu)) < expit(0.6 + 0.8 * x[:, 0] + shared * unseen), "R", "N")
    spec = {"response": RESPONSE, "predictors": list(data.columns[:terms]), "response_tests": "none"}
    spec |= {"design": {"weight": "w", "cluster": "psu"}, "by": ["cell"]}
    data["cell"] = data.index % cells if cells > 1 else data.index // units
    if cells > 1:  # each sample is a file of several cells
        parts = (data[start : start + units] for start in range(0, len(data), units))
        rows = pd.DataFrame([rates(ppmcli.analyze(spec, part).response, "r_indicator") for part in parts])
    else:  # each is a cell
        rows = ppmcli.analyze(spec, data).response.query("rate == 'r_indicator'").dropna(subset="by_cell")
    chance = 3 * rows.corrected.std() / np.sqrt(samples)
    assert len(rows) == samples and rows.weighted.mean() < truth - chance
    assert rows.corrected.mean() == pytest.approx(truth, abs=chance)
    assert rows.se.mean() == pytest.approx(rows.weighted.std(), rel=3 / np.sqrt(2 * samples))
    assert ((rows.ci_low < truth) & (truth < rows.ci_high)).mean() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / samples)


def test_the_r_indicators_error_is_that_of_a_refitted_jackknife():
    """The propensities spread in some PSUs and not in others, so it matters which are drawn."""
    data = survey(600).assign(unit=lambda d: d.index // 20, x=lambda d: d.x * (d.unit % 2))
    data["status"] = np.where(np.random.default_rng(1).random(600) < expit(3 * data.x), "R", "N")
    spec = {"response": RESPONSE, "predictors": ["x", "group"], "response_tests": "none"}

    def row(part, **design):
        return rates(
            ppmcli.analyze(spec | {"design": {"weight": "w"} | design}, part).response, "r_indicator"
        )

    refits = np.array([row(data[data.unit != unit]).weighted for unit in range(30)])
    linear = row(data, cluster="unit").se
    assert linear == pytest.approx(np.sqrt(29 * refits.var()), rel=0.05)
    weights = {f"jk{unit}": data.w * (data.unit != unit) * 30 / 29 for unit in range(30)}
    assert row(data.assign(**weights), replicates={"columns": "jk*", "method": "jk1"}).se == pytest.approx(
        linear
    )
