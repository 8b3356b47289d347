"""Unusual answers are planted in small and dominated groups. No file or stream of any analysis may show them."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import write_spec
from typer.testing import CliRunner

from ppmcli.analysis import run
from ppmcli.analysis.tables import EstimateRow
from ppmcli.cli.app import app
from ppmcli.report.frames import data_frames

# Each kind of analysis is one line. None removes a key.
# fmt: off
KINDS = {
    "normal and tilting": {"outcomes": [{"name": "y", "benchmark": 1e8}], "methods": None},
    "transformed": {"outcomes": [{"name": "y", "transform": "log"}], "output": {"imputed": "csv"}},
    "gamma": {"outcomes": [{"name": "y", "model": "gamma", "predictors": ["x"]}], "methods": ["ml"]},
    "binary": {"outcomes": ["y", "high"], "methods": ["ml"]},
    "imputation": {"outcomes": [{"name": "y", "model": "reg"}]},
    "weighting": {"outcomes": None, "weighting": {"outcomes": ["y"], "schemes": ["joint", "propensity"]}},
    "measurement error": {"outcomes": None, "measurement_error": {"auxiliary": "x", "true_value": "y"}},
    "statistics": {"outcomes": [{"name": "y", "quantiles": [0.5]}], "differences": "group", "methods": None,
                   "ratios": [{"numerator": "y", "denominator": "x"}]},
    "gaps from a withheld level": {"differences": [{"domain": "group", "versus": "lone"}], "methods": None},
    "denominator": {"outcomes": ["x2"], "ratios": [{"numerator": "x2", "denominator": "y"}], "methods": None},
    "categories": {"outcomes": ["y", {"name": "calls", "model": "ordinal"}], "methods": None},
    "effort": {"effort": {"column": "calls"}},
    "calibration": {"outcomes": None, "by": None, "data": {"path": "data.csv", "where": "cell == 'open'"},
                    "weighting": {"outcomes": ["y"], "calibration": {"totals": {"x": 340}}}},
    "regressions": {"outcomes": None, "regressions": [{"outcome": "y", "terms": ["group"], "auxiliary": ["x"]}]},
}
# fmt: on
SPEC = {
    "data": "data.csv",
    "design": {"weight": "w"},
    "by": ["cell"],
    "domains": ["group"],
    "predictors": ["x", "group"],
    "outcomes": ["y"],
    "methods": ["ml", "mi"],
    "lambda": [0, "inf"],
    "draws": 200,
    "imputations": 5,
    "disclosure": {"min_respondents": 4, "p_percent": 13.7},
}
# The cell, the subgroup, its units, its respondents, and the size of its largest answer.
GROUPS = [
    ("open", "a", 150, 110, 1),
    ("open", "b", 60, 45, 1),
    ("open", "lone", 3, 1, 7),
    ("open", "three", 5, 3, 4),
    ("open", "dominated", 8, 6, 60),
    ("small", "a", 9, 3, 5),
    ("dominated", "a", 40, 30, 900),
]
MICRODATA = ("imputed", "weights")
NUMBER = re.compile(r"(?<![\d.])\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")


def planted(seed, other_answers=False):
    """Synthetic firms. The answers have nine digits, so that no figure matches one by chance."""
    rng, parts = np.random.default_rng(seed), []
    for cell, group, units, respondents, size in GROUPS:
        x = rng.gamma(30, 1 / 30, units)
        y = 1e8 * x * rng.gamma(100, 0.01, units)
        y[0] *= size
        y[respondents:] = np.nan
        high = np.where(np.isnan(y), np.nan, y > 1e8)
        if other_answers and cell != "open":
            y *= np.linspace(1.3, 0.8, units)
        columns = {"cell": cell, "group": group, "x": x, "y": y.round(), "w": rng.uniform(1, 2, units)}
        parts.append(pd.DataFrame(columns).assign(high=high, is_planted=size > 1))
    data = pd.concat(parts, ignore_index=True)
    return data.assign(calls=rng.integers(1, 5, len(data)), x2=data.x * rng.gamma(50, 0.02, len(data)))


def is_planted(row):
    return row.outcome == "y" and (
        row.by not in [(), ("open",)] or row.level in ("lone", "three", "dominated")
    )


def shown(secrets, text):
    """The secrets that a number in the text gives, in full or rounded to a whole number."""
    tokens = NUMBER.findall(text)
    parts = [part for token in tokens for part in (token.replace(",", ""), *token.split(","))]
    numbers = np.array([float(part) for part in parts if part])
    return [secret for secret in secrets if np.any(np.abs(numbers - abs(secret)) <= 0.5)]


def analysed(folder, spec, data, *flags):
    """The text of each file that may leave, and all that `ppm check` and `ppm analyze` print."""
    folder.mkdir()
    path, out, printed = str(write_spec(folder, spec, data)), folder / "results", ""
    for arguments in (["check", path], ["analyze", path, "--jobs", "1", *flags]):
        done = CliRunner().invoke(app, [*arguments, "--out", str(out)], catch_exceptions=False)
        assert done.exit_code in (0, 3)
        printed += done.stdout + done.stderr
    files = (file for file in out.rglob("*.*") if not file.relative_to(out).parts[0].startswith(MICRODATA))
    return {str(file.relative_to(out)): file.read_text(encoding="utf-8") for file in files}, printed


def without_source(text):
    return re.sub(r"[0-9a-f]{64}|\b(first|second)\b|\"imputed/.*", "", text)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_planted_answers_and_their_groups_estimates_are_nowhere(tmp_path, monkeypatch, seed, kind):
    spec = {key: value for key, value in (SPEC | KINDS[kind]).items() if value is not None}
    data, withhold, passes = planted(seed), run.withhold, []

    def watched(results, tallies):
        passes.append((results, withhold(results, tallies)))
        return passes[-1][1]

    monkeypatch.setattr(run, "withhold", watched)
    files, printed = analysed(tmp_path / "first", spec, data, "--details")
    other_files, as_json = analysed(tmp_path / "second", spec, planted(seed, True), "--format", "json")
    (before, after), no_units = passes[0], run.Microdata(None, [], [])
    frames = "".join(frame.to_csv() for frame in data_frames(after, no_units).values())

    rows = [row for row in before.rows(EstimateRow) if is_planted(row)]
    figures = [figure for row in rows for figure in (row.estimate, row.se, row.ci_low, row.ci_high, row.bias)]
    secrets = [*data.y[data.is_planted].dropna(), *(figure for figure in figures if abs(figure) > 1e6)]
    for name, text in (files | {"terminal": printed, "json": as_json, "api": frames}).items():
        assert shown(secrets, text) == [], name
    assert not re.search(r"(?<![\d.])13\.7\b", files["run.json"] + printed)

    # Other answers in the withheld cells change no byte: of a table, a warning, a plot or an axis.
    assert files.keys() == other_files.keys()
    assert [name for name in files if without_source(files[name]) != without_source(other_files[name])] == []

    # The search does find what is there: the secrets before the pass, and the figures that are shown.
    if rows:
        assert len(shown(secrets, data_frames(before, no_units)["estimates"].to_csv())) > 20
        (mean,) = {
            row.estimate
            for row in after.rows(EstimateRow)
            if (row.outcome, row.method, row.scale) == ("y", "cc", "original")
            and not is_planted(row)
            and row.is_whole_mean
            and row.weighted
        }
        assert all(shown([mean], text) for text in (files["report.html"], printed, as_json, frames))
