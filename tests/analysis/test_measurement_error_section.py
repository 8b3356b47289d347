import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, pick, ppm, write_spec

import ppmcli
from ppmcli.errors import InputError

SECTION = {"auxiliary": "purchasing_power", "true_value": "log_income", "outcomes": ["log_floor_area"]}
OUTCOMES = ["log_income", "log_floor_area"]
DESIGN = {"weight": "weight", "strata": "region", "cluster": "psu"}
SPEC = {"measurement_error": SECTION, "draws": 200, "imputations": 10}


@pytest.fixture
def panel():
    return pd.read_csv(ROOT / "sample_data" / "panel.csv")


def analyze(data, section=None, **keys):
    return ppmcli.analyze(SPEC | {"measurement_error": SECTION | (section or {})} | keys, data)


def test_the_example_covers_its_full_response_means_and_mar_does_not():
    tables = ppmcli.analyze(ROOT / "configs" / "measurement_error.yaml")
    for outcome, truth in zip(OUTCOMES, (7.760, 4.412), strict=True):
        row = pick(tables.estimates, outcome=outcome, model="pmm", weighted=True)
        assert row.ci_low < truth < row.ci_high
        assert pick(tables.estimates, outcome=outcome, model="mar", weighted=True).ci_high < truth
    assert tables.warnings.empty


@pytest.mark.parametrize("case", ["pass", "pass-covariates"])
def test_the_published_pass_tables(shared, case):
    spec = yaml.safe_load((shared / "reference" / f"{case}.yaml").read_text())
    tables = ppmcli.analyze(spec | {"data": shared / "data" / "pass_wave1.csv", "methods": ["mi"]})
    for expected in pd.read_csv(shared / "reference" / f"{case}.csv").itertuples():
        keys = dict(pair.split("=") for pair in expected.match.split(";")) | {"weighted": True}
        value = pick(tables.estimates, **keys)[expected.column]
        assert value == pytest.approx(expected.value, abs=expected.tolerance), expected.match
    assert "weak_auxiliary" in set(tables.warnings.code)


def test_methods_choose_the_rows_and_without_a_design_none_is_weighted(panel):
    rows = analyze(panel, {"outcomes": []}, methods=["ml"]).estimates
    assert rows[["model", "method"]].to_numpy().tolist() == [
        ["none", "cc"],
        ["inverse_propensity", "weighting"],
        ["pmm", "ml"],
    ]
    assert not rows.weighted.any()
    assert rows.bias.iloc[2] == pytest.approx(panel.log_income.mean() - rows.estimate.iloc[2])


def test_cells_and_where_give_the_estimates_of_those_rows_alone(panel):
    alone = pick(analyze(panel[panel.area == "urban"]).estimates, outcome="log_income", method="ml")
    cell = pick(analyze(panel, by=["area"]).estimates, outcome="log_income", method="ml", by_area="urban")
    kept = ppmcli.analyze(SPEC | {"data": {"where": "area == 'urban'"}}, panel)
    for row in (cell, pick(kept.estimates, outcome="log_income", method="ml")):
        assert (row.estimate, row.se) == pytest.approx((alone.estimate, alone.se))


def test_domain_totals_add_up_and_a_domain_outside_the_model_warns(panel):
    tables = analyze(panel, design=DESIGN, domains=["area"])
    totals = tables.estimates.query("outcome == 'log_income' and model == 'pmm' and statistic == 'total'")
    assert totals.estimate.iloc[0] == pytest.approx(totals.estimate.iloc[1:].sum())
    assert "domain_not_in_proxy" in set(tables.warnings.code)


def test_response_status_hides_answers_and_removes_the_ineligible(panel):
    status = np.select([panel.household <= 200, panel.household <= 400], ["closed", "refused"], "done")
    response = {"column": "status", "respondent": "done", "nonrespondent": "refused", "ineligible": "closed"}
    with_status = analyze(panel.assign(status=status), response=response).estimates
    panel.loc[status == "refused", OUTCOMES] = np.nan
    assert with_status.estimate.tolist() == pytest.approx(analyze(panel[200:]).estimates.estimate.tolist())


def test_the_order_of_the_outcomes_changes_no_number(panel):
    panel["other"] = panel.log_floor_area**2
    first, second = (
        analyze(panel, {"outcomes": names}).estimates
        for names in (["other", "log_floor_area"], ["log_floor_area", "other"])
    )
    pd.testing.assert_frame_equal(first, second)


def test_inverse_propensity_with_replicates_matches_linearization(panel):
    for psu in range(1, 16):
        panel[f"rep{psu}"] = panel.weight * (panel.psu != psu) * 15 / 14
    designs = ({"cluster": "psu"}, {"replicates": {"columns": "rep*", "method": "jk1"}})
    linearized, replicated = (
        pick(
            analyze(panel, design={"weight": "weight"} | own).estimates,
            outcome="log_income",
            method="weighting",
        )
        for own in designs
    )
    assert replicated.estimate == pytest.approx(linearized.estimate)
    assert replicated.se == pytest.approx(linearized.se, rel=0.02)


def test_cells_that_cannot_be_estimated_leave_the_others(panel):
    panel["cell"] = np.select(
        [panel.index < 20, panel.index < 40, panel.index < 44], ["none", "blind", "few"], "rest"
    )
    panel.loc[panel.cell == "none", OUTCOMES] = np.nan
    panel.loc[panel.cell == "blind", "purchasing_power"] = np.nan
    panel.loc[panel.cell == "few", OUTCOMES] = [[7, 4], [8, 5], [7.5, 4], [7, 5]]
    tables = analyze(panel, {"covariates": ["area"]}, by=["cell"], design=DESIGN, domains=["area"])
    rows = tables.estimates
    status = {
        cell: pick(rows, outcome="log_income", method="ml", by_cell=cell).status for cell in set(panel.cell)
    }
    assert status == {"none": "no_respondents", "blind": "empty_domain", "few": "ok", "rest": "ok"}
    assert rows.groupby("by_cell").size().nunique() == 1
    assert "missing_auxiliary" in set(tables.warnings.code)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"auxiliary": "area"}, "'area' holds categories"),
        ({"outcomes": ["LOG_INCOME"]}, "already has a role"),
        ({"outcomes": ["log_income"]}, "named more than once"),
        ({"covariates": ["log(purchasing_power)"]}, "Remove it from the covariates"),
        ({"true_value": "empty"}, "missing in every row"),
        ({"true_value": "huge"}, "beyond 1e100 in row 1\\."),
    ],
)
def test_bad_sections_are_refused(panel, section, message):
    with pytest.raises(InputError, match=message):
        analyze(panel.assign(empty=np.nan, huge=np.where(panel.index == 0, 1e200, 1.0)), section)


def test_a_final_weight_is_refused(panel):
    with pytest.raises(InputError, match="final weight"):
        analyze(panel.assign(weight=panel.weight * panel.log_income.notna()), design=DESIGN)


def test_the_command_exports_the_outcomes_together_and_keeps_what_was_reported(panel, tmp_path):
    panel.loc[:99, "log_income"] = panel.loc[100:199, "log_floor_area"] = np.nan
    spec = SPEC | {"data": "data.csv", "domains": ["area"], "output": {"imputed": "csv", "report": False}}
    done = ppm("analyze", write_spec(tmp_path, spec, panel), "--out", tmp_path / "out", "--details")
    assert done.returncode == 0, done.stderr
    partial = (panel[OUTCOMES].notna().sum(axis=1) == 1).sum()
    assert f"reported in {partial} rows" in " ".join(done.stderr.split())
    assert "Pattern mixture MI" in done.stdout and max(map(len, done.stdout.splitlines()[:-1])) <= 80

    completed = pd.read_csv(tmp_path / "out" / "imputed" / "measurement_error_pmm.csv")
    given = np.tile(panel[OUTCOMES], (10, 1))
    assert np.array_equal(completed[OUTCOMES].to_numpy()[~np.isnan(given)], given[~np.isnan(given)])
    estimates = pd.read_csv(tmp_path / "out" / "estimates.csv")
    for outcome in OUTCOMES:
        row = pick(estimates, outcome=outcome, model="pmm", method="mi")
        assert completed[outcome].mean(skipna=False) == pytest.approx(row.estimate)
