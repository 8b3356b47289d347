"""Writes household.csv: a synthetic stratified cluster sample of households. No real person is in it.

Large, well-off urban households respond less. Each outcome also has its own item nonresponse, so that
the four categories of the bias taxonomy all occur.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

STRATA, PSUS, HOUSEHOLDS = 20, 4, 40
REGIONS = np.array(["North", "East", "South", "West"])


def frame_variables(rng: np.random.Generator) -> pd.DataFrame:
    """What the agency knows of every sampled address."""
    psu = np.repeat(np.arange(STRATA * PSUS), HOUSEHOLDS)
    stratum, n = psu // PSUS, len(psu)
    urban = (stratum % 5 < 3).astype(int)
    wealth = 0.25 * rng.standard_normal(STRATA * PSUS)[psu] + 0.2 * urban + 0.9 * rng.standard_normal(n)
    size = 1 + rng.poisson(np.exp(0.25 + 0.15 * wealth)).clip(0, 6)
    return pd.DataFrame(
        {
            "id": 100_001 + np.arange(n),
            "stratum": stratum + 1,
            "psu": psu % PSUS + 1,
            "weight": np.round(np.where(urban, 520, 380) * rng.uniform(0.85, 1.15, STRATA * PSUS)[psu], 1),
            "region": REGIONS[stratum // 5],
            "urban": urban,
            "size": size,
            "age": rng.normal(52, 15, n).clip(19, 90).round().astype(int),
            "floor_area": np.exp(
                4.3 + 0.2 * wealth + 0.05 * size - 0.1 * urban + rng.normal(0, 0.2, n)
            ).round(),
            "tax_income": np.exp(10.5 + 0.45 * wealth).round(-2),
        }
    )


def survey(seed: int = 1) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    data = frame_variables(rng)
    n, wealth = len(data), (np.log(data.tax_income) - 10.5) / 0.45
    cold, young = (data.region == "North").astype(int), (52 - data.age) / 15
    answers = {
        "income": np.exp(10.55 + 0.4 * wealth + 0.04 * data["size"] + rng.normal(0, 0.28, n)).round(-2),
        "water_use": (50 + 38 * data["size"] + 10 * (1 - data.urban) + rng.normal(0, 24, n)).clip(5).round(),
        "sleep_hours": (7.1 - 0.3 * cold + rng.normal(0, 0.8, n)).round(1),
        "commute_minutes": (34 + 2.5 * wealth + 4 * data.urban + 2 * young + rng.normal(0, 11, n))
        .clip(2)
        .round(),
        "owns_home": np.where(0.3 + 0.8 * wealth - 0.5 * young + rng.standard_normal(n) > 0, "yes", "no"),
    }
    takes_part = rng.random(n) < expit(1.9 - 0.35 * wealth - 0.45 * data.urban - 0.25 * young)
    status = np.where(takes_part, "complete", rng.choice(["refused", "no contact"], n, p=[0.7, 0.3]))
    data["status"] = np.where(rng.random(n) < 0.04, "vacant", status)
    skips = {"income": expit(-2 + 1.2 * (np.log(answers["income"]) - 10.7))}
    for name, values in answers.items():
        answered = (data.status == "complete") & (rng.random(n) > skips.get(name, 0.03))
        data[name] = pd.Series(values).where(answered)
    return data


if __name__ == "__main__":
    survey().to_csv(Path(__file__).with_name("household.csv"), index=False, float_format="%.10g")
