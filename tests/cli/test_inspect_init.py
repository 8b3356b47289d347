"""From a data file to a first result."""

import json

import pyreadstat
import pytest
import yaml
from helpers import DESIGN, ROOT, ppm, read_rows, survey, write_spec

import ppmcli
from ppmcli.cli import init, inspect
from ppmcli.errors import InputError


def starter(capsys, path, **options):
    init.command(path, **options)
    return capsys.readouterr().out


def quick_run(folder, text):
    spec = write_spec(folder, text + "methods: [tilting, mi]\nimputations: 5\n")
    return ppmcli.analyze(spec).estimates


def test_inspect_gives_counts_labels_and_codes(tmp_path, capsys):
    data = survey(100)
    data.loc[:2, "x"] = 999
    labels = {"variable_value_labels": {"psu": {1: "One"}}, "column_labels": {"y": "Pay [/bold]"}}
    pyreadstat.write_sav(data, path := tmp_path / "a.sav", **labels)
    inspect.command(path, inspect.Layout.json)
    found = json.loads(capsys.readouterr().out)
    columns = {column["name"]: column for column in found["columns"]}
    assert (found["rows"], list(columns)) == (100, list(data))
    assert (columns["y"]["missing"], columns["y"]["label"]) == (data["y"].isna().sum(), "Pay [/bold]")
    assert (columns["group"]["type"], columns["group"]["distinct"]) == ("text", 3)
    assert columns["x"]["likely_missing_codes"] == ["999"]
    inspect.command(path)
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("100 rows, 6 columns", "Pay [/bold]", "1 = One", "codes: 999"))


def test_inspect_reports_a_mixed_column_without_showing_answers(tmp_path):
    (tmp_path / "a.csv").write_text("id,pay\n1,52817\n2,secret\n3,61093\n")
    done = ppm("inspect", tmp_path / "a.csv")
    assert done.returncode == 0 and "mixed" in done.stdout and "row 2" in done.stderr
    assert not any(answer in done.stdout + done.stderr for answer in ("secret", "52817", "61093"))


def test_two_commands_give_a_result(tmp_path):
    (tmp_path / "specs").mkdir()
    survey().to_csv(tmp_path / "a.csv", index=False)
    spec = write_spec(tmp_path / "specs", ppm("init", "a.csv", cwd=tmp_path).stdout)
    guessed = yaml.safe_load(spec.read_text())
    assert (guessed["design"], guessed["outcomes"], guessed["predictors"]) == (DESIGN, ["y"], ["x", "group"])
    assert ppm("analyze", spec, "--quiet", cwd=tmp_path).returncode == 0
    assert {row["outcome"] for row in read_rows(tmp_path / "results/estimates.csv")} == {"y"}


def test_awkward_names_and_options_reach_the_spec(tmp_path, capsys):
    data = survey().rename(columns={"y": "net: pay # é", "x": "log(x)", "group": "no"})
    data.to_csv(path := tmp_path / "a: b.csv", index=False, sep=":", encoding="cp1250")
    estimates = quick_run(tmp_path, starter(capsys, path, delimiter=":", encoding="cp1250"))
    assert set(estimates["outcome"]) == {"net: pay # é"}


def test_statuses_and_a_single_psu_are_recognised(tmp_path, capsys):
    guessed = yaml.safe_load(starter(capsys, ROOT / "sample_data/household.csv"))
    assert (guessed["response"]["respondent"], guessed["response"]["ineligible"]) == (
        ["complete"],
        ["vacant"],
    )
    survey().query("stratum > 0 or psu == 0").to_csv(path := tmp_path / "a.csv", index=False)
    assert yaml.safe_load(starter(capsys, path))["design"]["lonely_psu"] == "adjust"


@pytest.mark.parametrize("content", ["a,b\n", "a\n1\n2\n", "a,b\nx,1\nx,1\n"])
def test_a_file_with_nothing_to_analyse_is_refused(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(InputError, match="no spec would run"):
        init.command(tmp_path / "a.csv")


def test_the_starter_runs_on_every_real_file(tmp_path, capsys, shared):
    designs = {}
    for path in sorted([*(shared / "data").glob("*.csv"), *(shared / "data").glob("*.XPT")]):
        text = starter(capsys, path)
        assert quick_run(tmp_path, text)["estimate"].notna().all(), path.name
        designs[path.stem] = yaml.safe_load(text).get("design")
    assert designs["DEMO_C"] == {"weight": "WTINT2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    assert designs["nhanes2_brr"] == {
        "weight": "finalwgt",
        "replicates": {"columns": "brr_*", "method": "brr"},
    }
    assert designs["sepe"] == {"weight": "weight", "strata": "stratum", "fpc": "popsize"}
    assert designs["BMX_C"] is None
    assert designs["involvement_survey_str2s"]["stages"] == [{"fpc": "N_STUDENTS_IN_SCHOOL"}]
