"""The cluster models from a spec to the terminal."""

import runpy

import numpy as np
import pandas as pd
from helpers import ROOT, pick, ppm, read_rows, write_spec

SCHOOLS = runpy.run_path(str(ROOT / "sample_data" / "make_schools.py"))
SPEC = {
    "data": "data.csv",
    "design": {"weight": "weight", "cluster": "school"},
    "predictors": ["prior_grade"],
    "outcomes": [{"name": "score", "model": ["reg", "re", "pcni"]}],
    "imputations": 10,
    "output": {"report": False},
}


def printed(run):
    return " ".join(run.stdout.split())


def test_the_schools_sample_is_what_its_script_writes(tmp_path):
    SCHOOLS["write"](tmp_path / "schools.csv")
    assert (tmp_path / "schools.csv").read_text() == (ROOT / "sample_data" / "schools.csv").read_text()


def test_the_example_finds_the_complete_data_mean_and_calls_it_a_sensitivity_analysis(tmp_path):
    run = ppm("analyze", ROOT / "configs" / "clusters.yaml", "--out", tmp_path / "out")
    assert run.returncode == 0, run.stderr
    for phrase in ("missing at random", "depends on the cluster", "can't choose", "normality"):
        assert phrase in printed(run)
    assert max(map(len, run.stdout.splitlines()[:-1])) <= 80
    table, pupils = pd.read_csv(tmp_path / "out" / "estimates.csv"), SCHOOLS["pupils"]()
    truth = np.average(pupils.score, weights=pupils.weight)
    error = {
        model: pick(table, model=model, weighted=True).estimate - truth for model in ("reg", "re", "pspcni")
    }
    assert abs(error["pspcni"]) < 3 < error["re"] < error["reg"]
    names = {row["name"] for row in read_rows(tmp_path / "out" / "diagnostics.csv") if row["model"] == "poni"}
    assert names >= {"sigma2", "tau2", "omega2", "delta", "rhat", "ess"}


def test_a_cell_with_too_few_clusters_is_named_and_the_others_are_estimated(tmp_path):
    data = pd.read_csv(ROOT / "sample_data" / "schools.csv").query("school <= 48")
    run = ppm("analyze", write_spec(tmp_path, SPEC | {"by": "region"}, data), "--out", tmp_path / "out")
    assert run.returncode == 3, run.stderr
    assert "too_few_clusters: too few clusters have respondents ([region West])" in run.stderr
    failed = pd.read_csv(tmp_path / "out" / "estimates.csv").query("status != 'ok'")
    assert set(zip(failed.by_region, failed.model, strict=True)) == {("West", "re"), ("West", "pcni")}


def test_one_model_with_domains_suggests_the_others(tmp_path):
    spec = SPEC | {"outcomes": [{"name": "score", "model": "reg"}], "domains": "free_meals"}
    path = write_spec(tmp_path, spec, pd.read_csv(ROOT / "sample_data" / "schools.csv"))
    run = ppm("analyze", path, "--out", tmp_path / "out", "--details")
    assert "add the models pcni and poni" in printed(run)
    assert "Mean by free_meals Subgroup Respondents reg" in printed(run)
