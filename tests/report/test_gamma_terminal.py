"""The gamma model from a spec to the terminal."""

import numpy as np
import pandas as pd
import pytest
from gamma_data import survey
from helpers import ROOT, pick, ppm, write_spec

OUTCOME = {"name": "y", "model": ["gamma", "normal"], "predictors": ["z"]}


def analyze(folder, data, *flags, **spec):
    spec = {"data": "data.csv", "outcomes": [OUTCOME], "methods": ["ml"], "output": {"report": False}} | spec
    done = ppm("analyze", write_spec(folder, spec, data), "--out", folder / "out", *flags)
    assert max(map(len, done.stdout.splitlines()[:-1])) <= 80
    return done, " ".join(done.stdout.split()), pd.read_csv(folder / "out" / "estimates.csv")


def cells(industries, years, size=40):
    y, z = survey(industries * years * size, slope=0.2)
    cell = np.arange(len(y)) // size
    return pd.DataFrame({"industry": 4400 + cell // years, "year": 2005 + cell % years, "y": y, "z": z})


def fmis(table, wanted):
    rows = [pick(table, lam, model=model, **wanted) for model in ("gamma", "normal") for lam in (0, np.inf)]
    return [f"{row.fmi:.0%}" for row in rows]


def fmi_table(done, cell):
    lines = done.stdout.split("Fraction of missing information in each cell")[1].replace("!", "").splitlines()
    return [line.removeprefix(cell).split()[1:5] for line in lines if line.startswith(cell)]


def test_the_example_prints_each_cells_fmi_under_both_models(tmp_path):
    done = ppm("analyze", ROOT / "configs" / "business.yaml", "--out", tmp_path / "out", "--details")
    assert done.returncode == 0
    assert "fits better than the normal in 16 of 16 cells" in " ".join(done.stdout.split())
    table = pd.read_csv(tmp_path / "out" / "estimates.csv")
    for year in range(2021, 2025):
        wanted = {"by_industry": "hospitals", "by_year": year, "method": "mi", "weighted": True}
        assert fmis(table, wanted) in fmi_table(done, f"hospitals, {year}")


def test_one_cell_shows_the_checks_and_leaves_zeros_out_of_both_models(tmp_path):
    data = cells(1, 1, 200)
    data.loc[:9, "y"] = 0
    done, text, table = analyze(tmp_path, data, "--details")
    assert "The gamma model fits better than the normal" in text
    assert "Checks of the gamma model's fit" in text
    assert "Left out 10 of 200 units" in done.stderr
    assert pick(table, method="cc").estimate == pytest.approx(data.y[10:].mean())


@pytest.mark.parametrize("by", [["industry", "year"], ["year", "industry"]])
def test_hundreds_of_cells_stay_readable_and_failed_ones_are_shown(tmp_path, by):
    data = cells(34, 6)
    data.loc[(data.industry == 4420) & (data.year == 2007), "y"] = np.nan
    done, text, _ = analyze(tmp_path, data, by=by)
    assert done.returncode == 3
    assert len(done.stdout.splitlines()) <= 70
    assert "could not be fitted in 1 other cell" in text
    assert "4420" in done.stderr.split("Not estimated")[1]
    assert "--details shows 189 more rows" in text  # 203 cells with evidence, less those shown


def test_the_fmi_table_compares_like_rows_and_is_not_crowded_out_by_failed_cells(tmp_path):
    data = cells(16, 1).assign(w=lambda data: 1 + 9 * (data.z < 0.5))
    data.loc[data.industry < 4414, "y"] = np.nan
    done, _, table = analyze(tmp_path, data, "--details", by=["industry"], design={"weight": "w"})
    wanted = {"by_industry": 4415, "method": "ml", "weighted": False}
    assert fmis(table, wanted) in fmi_table(done, "4415")
