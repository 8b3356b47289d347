"""Writes schools.csv: a synthetic two-stage sample of pupils. No real school or pupil is in it.

Schools with a poor climate have both lower scores and more pupils who skip the test, and in a few
nobody takes it. Within a school, taking the test depends only on what is known of every pupil.
"""

from pathlib import Path

import numpy as np
import pandas as pd

REGIONS, SCHOOLS, PUPILS = ("North", "East", "South", "West"), 15, 10


def pupils() -> pd.DataFrame:
    """Every sampled pupil with a score, and whether they took the test."""
    rng = np.random.default_rng(2007)
    schools = len(REGIONS) * SCHOOLS
    school = np.repeat(np.arange(schools), PUPILS)
    climate, teaching = rng.standard_normal((2, schools))[:, school]
    prior, free_meals = rng.standard_normal(len(school)), rng.random(len(school)) < 0.3
    score = 500 + 30 * prior + 4 * prior**2 - 15 * free_meals + 40 * climate + 12 * teaching
    willing = 0.6 + 0.4 * prior - 0.3 * free_meals + 1.5 * climate
    return pd.DataFrame(
        {
            "region": np.array(REGIONS)[school // SCHOOLS],
            "school": school + 1,
            "weight": np.round(rng.uniform(80, 120, schools), 1)[school],
            "prior_grade": np.round(60 + 10 * prior, 1),
            "free_meals": np.where(free_meals, "yes", "no"),
            "score": np.round(rng.normal(score, 35)),
            "tested": rng.normal(willing) > 0,
        }
    )


def write(path: Path) -> None:
    data = pupils()
    data["score"] = data["score"].where(data.pop("tested"))
    data.to_csv(path, index=False, float_format="%.10g", lineterminator="\n")


if __name__ == "__main__":
    write(Path(__file__).with_name("schools.csv"))
