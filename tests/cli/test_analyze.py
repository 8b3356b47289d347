"""The commands as a cron job or a pipeline sees them."""

import hashlib
import json
import os
import pty
import resource
import subprocess
import textwrap

import numpy as np
import pandas as pd
import pytest
from helpers import DESIGN, PPM, ROOT, SPEC, ppm, read_rows, survey, write_spec

import ppmcli

QUICK = SPEC | {"data": "data.csv", "design": DESIGN, "output": {"report": False}}


def analyze(folder, spec, data=None, *flags):
    return ppm(
        "analyze", write_spec(folder, QUICK | spec, survey() if data is None else data), *flags, cwd=folder
    )


def test_the_example_runs_and_shows_all_four_categories_in_70_lines_of_80_columns(tmp_path):
    assert ppm("example", "demo", cwd=tmp_path).returncode == 0
    done = ppm("analyze", "demo/spec.yaml", cwd=tmp_path)
    assert done.returncode == 0
    assert "Warning" not in done.stderr
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert len(done.stdout.splitlines()) + len(textwrap.wrap(done.stderr, 78)) <= 70
    assert "\x1b" not in done.stdout
    assert {row["category"] for row in read_rows(tmp_path / "results" / "taxonomy.csv")} == set("1234")
    (tmp_path / "demo" / "spec.yaml").write_text("edited")
    assert ppm("example", "demo", cwd=tmp_path).returncode == 2
    assert (tmp_path / "demo" / "spec.yaml").read_text() == "edited"


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_spec_is_valid(path, tmp_path):
    done = ppm("check", path, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.iterdir())


def test_stdout_the_folder_and_python_hold_the_same_table(tmp_path):
    done = analyze(tmp_path, {"domains": "group"}, None, "--format", "csv", "--seed", "7")
    assert done.stdout == (tmp_path / "results" / "estimates.csv").read_text()
    written = pd.read_csv(tmp_path / "results" / "estimates.csv")
    frame = ppmcli.analyze(QUICK | {"domains": "group", "seed": 7}, survey()).estimates
    pd.testing.assert_frame_equal(written, frame, rtol=1e-12, check_dtype=False)
    record = json.loads((tmp_path / "results" / "run.json").read_text())
    assert (record["format_version"], record["seed"], record["spec"]["confidence"]) == (1, 7, 0.95)
    assert record["inputs"][0]["sha256"] == hashlib.sha256((tmp_path / "data.csv").read_bytes()).hexdigest()
    printed = json.loads(analyze(tmp_path, {}, None, "--format", "json").stdout, parse_constant=pytest.fail)
    assert [row["lambda"] for row in printed["estimates"] if row["method"] == "bayes"] == [0, 1, "inf"]


def test_quiet_prints_nothing_and_bad_input_leaves_earlier_results(tmp_path):
    done = analyze(tmp_path, {"domains": "psu"}, None, "--quiet")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    before = {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}
    done = analyze(tmp_path, {"predictors": ["xx", "grup"], "outcomes": "income"})
    assert (done.returncode, done.stdout) == (2, "")
    assert [line[:6] for line in done.stderr.splitlines()] == ["Error:"] * 3
    assert "Did you mean 'group'?" in done.stderr
    assert before == {path: path.read_bytes() for path in (tmp_path / "results").iterdir()}


def test_check_reports_problems_of_the_design_and_the_outcomes_together(tmp_path):
    data = survey().assign(w=-1, y=lambda d: d.y - 20)
    done = ppm("check", write_spec(tmp_path, QUICK | {"outcomes": {"name": "y", "transform": "log"}}, data))
    assert done.returncode == 2
    assert "'w' is negative" in done.stderr
    assert "'y' is 0 or negative" in done.stderr


def test_exit_3_for_a_cell_without_estimates_and_4_for_fail_on(tmp_path):
    data = survey().assign(y=lambda d: d.y.where(d.group != "a"))
    done = analyze(tmp_path, {"by": "group", "predictors": "x"}, data, "--quiet")
    assert done.returncode == 3
    assert "no_respondents" in done.stderr
    assert {row["status"] for row in read_rows(tmp_path / "results" / "estimates.csv")} == {
        "ok",
        "no_respondents",
    }
    (row,) = ppmcli.analyze(QUICK, survey()).taxonomy.itertuples()
    for rules, code in [
        ({"category": row.category}, 4),
        ({"fmi": row.fmi_max}, 4),
        ({"category": row.category + 1, "fmi": row.fmi_max + 0.01}, 0),
    ]:
        assert analyze(tmp_path, {"fail_on": rules}).returncode == code


def test_users_text_stays_text_and_no_number_is_cut(tmp_path):
    name = "[/bold]=pay\x1b[31m"
    data = survey().assign(
        y=lambda d: d.y * 1e12, group=lambda d: d.group.map({"a": "=1+1", "b": "-1", "c": "@x"})
    )
    done = analyze(
        tmp_path, {"outcomes": {"name": "y", "label": name}, "domains": "group"}, data, "--details"
    )
    assert done.returncode == 0
    assert "[/bold]=pay" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    rows = read_rows(tmp_path / "results" / "estimates.csv")
    assert {row["level"] for row in rows} == {"", "'=1+1", "-1", "'@x"}
    last = [row for row in rows if row["method"] == "bayes"][-1]
    assert f"{float(last['ci_low']):,.0f} to {float(last['ci_high']):,.0f}" in done.stdout


def test_a_terminal_gets_a_progress_bar(tmp_path):
    leader, follower = pty.openpty()
    command = [*PPM, "analyze", str(write_spec(tmp_path, QUICK, survey()))]
    environment = os.environ | {"TERM": "xterm"}
    subprocess.run(
        command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=follower, env=environment, check=True
    )
    assert b"Analysing" in os.read(leader, 10_000)
    os.close(leader)
    os.close(follower)


def test_schema_and_version():
    assert "lambda" in json.loads(ppm("schema").stdout)["properties"]
    assert ppm("--version").stdout == f"ppm {ppmcli.__version__}\n"


def read_completed(path):
    import pyreadstat

    readers = {".dta": pyreadstat.read_dta, ".sav": pyreadstat.read_sav, ".xpt": pyreadstat.read_xport}
    if path.suffix in readers:
        return readers[path.suffix](str(path))[0]
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


def pooled_by_hand(stacked, column):
    means, variances = [], []
    for _, completed in stacked.groupby("imputation"):
        weight = completed.w * completed.in_scope
        means.append((weight * completed[column]).sum() / weight.sum())
        totals = (
            (weight * (completed[column] - means[-1]) / weight.sum())
            .groupby([completed.stratum, completed.psu])
            .sum()
        )
        variances.append(totals.groupby("stratum").agg(lambda t: len(t) * t.var()).sum())
    return np.mean(means), np.sqrt(np.mean(variances) + (1 + 1 / len(means)) * np.var(means, ddof=1))


@pytest.mark.parametrize("kind", ["csv", "dta", "xpt", "sav", "parquet"])
def test_pooling_the_completed_data_elsewhere_gives_the_mi_rows(tmp_path, kind):
    data = survey().rename(columns={"y": "net pay"})
    spec = {
        "data": {"path": "data.csv", "where": "not (stratum == 0 and psu == 1)"},
        "outcomes": {"name": "net pay", "transform": "log"},
        "domains": "group",
        "lambda": "inf",
        "output": {"imputed": kind, "report": False},
    }
    assert analyze(tmp_path, spec, data).returncode == 0
    (path,) = (tmp_path / "results" / "imputed").iterdir()
    assert (path.name, path.stat().st_mode & 0o777) == (f"net_pay_normal_lambda_inf.{kind}", 0o600)
    stacked = read_completed(path).rename(columns=lambda name: name.replace(" ", "_"))
    reported = stacked.query("in_scope == 1 and imputed == 0")
    np.testing.assert_allclose(reported.net_pay, data["net pay"][reported.row.astype(int) - 1], rtol=1e-14)
    rows = pd.read_csv(tmp_path / "results" / "estimates.csv").query("method == 'mi' and weighted")
    rows = rows[rows.domain.isna() & (rows.statistic == "mean")].set_index("scale")
    for scale, column in (("original", "net_pay"), ("log", "net_pay_log")):
        assert pooled_by_hand(stacked, column) == pytest.approx(
            (rows.estimate[scale], rows.se[scale]), rel=1e-9
        )


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_data_on_a_pipe_gives_the_same_estimates_and_leaves_no_copy(tmp_path, name):
    expected = analyze(tmp_path, {}, None, "--format", "csv").stdout
    (tmp_path / "temporary").mkdir()
    options = {
        "input": (tmp_path / "data.csv").read_text(),
        "env": os.environ | {"TMPDIR": str(tmp_path / "temporary")},
    }
    done = ppm("analyze", "spec.yaml", "--data", name, "--format", "csv", cwd=tmp_path, **options)
    assert (done.returncode, done.stdout) == (0, expected)
    assert not list((tmp_path / "temporary").iterdir())


@pytest.mark.parametrize("kind", ["csv", "dta", "xpt", "sav", "parquet"])
def test_completed_data_that_the_disk_cuts_short_is_never_published(tmp_path, kind):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (80_000, 80_000))

    spec = write_spec(
        tmp_path, QUICK | {"imputations": 50, "output": {"imputed": kind, "report": False}}, survey()
    )
    done = ppm("analyze", spec, "--quiet", cwd=tmp_path, preexec_fn=fill_disk)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
    assert not (tmp_path / "results").exists()
