"""Tilting's linearized standard errors against a jackknife in which the whole analysis is run again."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ppmcli

PSUS, EACH = 24, 75
KEYS = ["outcome", "statistic", "domain", "level", "lambda"]
SPEC = {
    "design": {"weight": "w", "cluster": "psu"},
    "response": {
        "column": "status",
        "respondent": "yes",
        "nonrespondent": "no",
        "unknown": "?",
        "ineligible": "out",
    },
    "predictors": ["size", "age", "schooling", "region"],
    "domains": ["region", "sex"],
    "outcomes": ["score", "amount", "tenure"],
    "ratios": [{"numerator": "amount", "denominator": "rent"}],
    "methods": ["tilting"],
    "lambda": [0, "inf"],
}


def survey():
    """Synthetic. Sex and schooling are asked, the register's rent has gaps, and some addresses were not reached."""
    rng, n = np.random.default_rng(1), PSUS * EACH
    wealth, age, schooling = rng.normal(size=n), rng.uniform(20, 80, n), rng.normal(size=n)
    region, sex = rng.choice(["north", "south"], n), rng.choice(["F", "M"], n)
    latent = wealth + 0.5 * (schooling + (sex == "M")) - ((age - 50) / 30) ** 2 + rng.normal(0, 0.6, n)
    status = np.where(rng.random(n) < expit(0.9 + 0.4 * wealth), "yes", "no").astype(object)
    status[rng.random(n) < 0.15], status[rng.random(n) < 0.15] = "out", "?"
    frame = {
        "psu": np.arange(n) // EACH,
        "w": rng.uniform(10, 30, n),
        "status": status,
        "region": region,
        "age": age,
    }
    rent = np.where(rng.random(n) < 0.2, np.nan, np.exp(0.6 * wealth + rng.normal(0, 0.3, n)))
    data = pd.DataFrame(frame).assign(size=np.exp(wealth), rent=rent)
    tenure = np.array(["rents", "shares", "owns"])[np.digitize(latent + rng.normal(size=n), [-0.7, 0.5])]
    answers = pd.DataFrame({"score": 50 + 8 * latent, "amount": np.exp(0.6 * latent), "tenure": tenure})
    answered = (data.status == "yes") & (rng.random(n) < expit(1.6 - 0.6 * schooling))
    asked = pd.DataFrame({"sex": sex, "schooling": schooling}).where(data.status == "yes")
    return data.join(asked).join(answers.where(answered))


def tilted(data):
    rows = ppmcli.analyze(SPEC, data).estimates.query("method == 'tilting'")
    return rows.fillna({"domain": "", "level": ""}).set_index(KEYS)


def test_standard_errors_are_those_of_a_refitted_jackknife():
    data = survey()
    rows = tilted(data)
    without = (data[data.psu != psu].assign(w=lambda part: part.w * PSUS / (PSUS - 1)) for psu in range(PSUS))
    moves = np.array([tilted(part).estimate - rows.estimate for part in without])
    ratios = rows.se / np.sqrt((moves**2).sum(axis=0) * (PSUS - 1) / PSUS)
    assert len(ratios) == 80
    assert list(ratios.drop("ratio", level="statistic")) == pytest.approx([1] * 70, abs=0.05)
    assert list(ratios.xs("ratio", level="statistic")) == pytest.approx(
        [1] * 10, abs=0.1
    )  # it has seven phases
