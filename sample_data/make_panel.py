"""Write panel.csv: a synthetic household survey in which richer households respond less often.

The frame holds each neighbourhood's purchasing power, a noisy stand-in for the household's income.
The script prints the means that a full response would have given.
"""

from pathlib import Path

import numpy as np
import pandas as pd

REGIONS = ("east", "north", "south", "west")
PSUS_PER_REGION, HOUSEHOLDS_PER_PSU = 15, 50
OUTCOMES = ["log_income", "log_floor_area"]


def full_sample(rng: np.random.Generator) -> pd.DataFrame:
    psus = len(REGIONS) * PSUS_PER_REGION
    psu = np.repeat(np.arange(psus), HOUSEHOLDS_PER_PSU)
    size = len(psu)
    urban = rng.random(psus)[psu] < 0.55
    log_income = 7.7 + 0.1 * urban + rng.normal(0, 0.1, psus)[psu] + rng.normal(0, 0.5, size)
    log_floor_area = 4.5 + 0.4 * (log_income - 7.7) - 0.2 * urban + rng.normal(0, 0.25, size)
    purchasing_power = 100 + 20 * (log_income - 7.7) + 4 * urban + rng.normal(0, 11, size)
    return pd.DataFrame(
        {
            "household": np.arange(1, size + 1),
            "region": np.array(REGIONS)[psu // PSUS_PER_REGION],
            "psu": psu % PSUS_PER_REGION + 1,
            "weight": np.where(urban, 420, 300),
            "area": np.where(urban, "urban", "rural"),
            "purchasing_power": purchasing_power.round(1),
            "log_income": log_income.round(3),
            "log_floor_area": log_floor_area.round(3),
        }
    )


def main() -> None:
    rng = np.random.default_rng(2006)
    panel = full_sample(rng)
    for name in OUTCOMES:
        print(f"{name}: {np.average(panel[name], weights=panel['weight']):.3f}")
    odds = np.exp(0.7 - 1.4 * (panel["log_income"] - 7.7) - 0.4 * (panel["area"] == "urban"))
    panel.loc[rng.random(len(panel)) > odds / (1 + odds), OUTCOMES] = np.nan
    panel.to_csv(Path(__file__).with_name("panel.csv"), index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
