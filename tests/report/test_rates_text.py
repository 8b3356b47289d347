import numpy as np
import pandas as pd
from helpers import ppm, read_rows, write_spec

RESPONSE = {"column": "status", "respondent": "R", "nonrespondent": "N", "unknown": "U", "ineligible": "I"}
SPEC = {"data": "data.csv", "predictors": "x", "outcomes": "y", "methods": "ml", "output": {"report": False}}


def sample(**counts):
    status = np.repeat(list(counts), list(counts.values()))
    x = np.arange(len(status)) * 7 % 11
    y = np.where(status == "R", x + np.arange(len(x)) % 4 + 0.5, np.nan)
    return pd.DataFrame({"status": status, "x": x, "y": y, "w": 2})


def printed(folder, spec, data):
    done = ppm("analyze", write_spec(folder, SPEC | spec, data), "--out", folder / "out")
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


def test_unit_rates_and_low_subgroups_are_printed(tmp_path):
    data = sample(R=75, N=10, U=15, I=85)
    data["part"] = np.where((data.index >= 70) & (data.index < 85), "[/bold]", "rest")
    data.loc[data.status == "I", "w"] = np.nan
    text = printed(tmp_path, {"response": RESPONSE, "domains": "part", "design": {"weight": "w"}}, data)
    assert "weighted: RR1 75.0%, RR3 unknown, RR5 88.2%; unweighted: RR1 75.0%, RR3 81.1%, RR5 88.2%." in text
    assert "RR1 is below the threshold of 80%." in text
    assert "Unit response (RR3) is below 80% in 1 subgroup, lowest for part [/bold] (33.3%)." in text
    assert read_rows(tmp_path / "out/response.csv")[0]["below_threshold"] == "true"
    assert read_rows(tmp_path / "out/comparison.csv")[0]["predictor"] == "x"


def test_a_low_rate_is_not_rounded_up_to_its_threshold(tmp_path):
    text = printed(tmp_path, {}, sample(R=6999, N=3001))
    assert "Item response is below 70% for y (69.99%)." in text
    assert "Unit response" not in text
