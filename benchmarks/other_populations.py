"""The coverage trials again, on populations that played no part in the design of tilting.

usage: other_populations.py [--replicates N] [--seed N] [SCENARIO ...]

It needs the folder `shared` beside the project, with the trials' script and the three survey files that are named
here. Their complete records are taken as populations. docs/tilting.md describes them.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

SHARED = Path(__file__).resolve().parents[2] / "shared"
sys.path.append(str(SHARED / "trials"))

import trials  # noqa: E402


def populations() -> dict[str, pd.DataFrame]:
    libraries = pd.read_csv(SHARED / "data" / "library_census.csv")
    libraries = libraries.query("RESPONSE_STATUS == 'Survey Respondent' and TOTINCM > 0")
    libraries = libraries.assign(group=np.where(libraries.LONGITUD < -90, "west", "east"))
    homes = (
        pd.read_csv(SHARED / "data" / "pass_wave1.csv")
        .dropna(subset=["loginc", "logarea"])
        .query("proxy > 0")
    )
    homes = homes.assign(income=np.exp(homes.loginc), area=np.exp(homes.logarea), group=homes.psu % 2)
    people = pd.read_csv(SHARED / "data" / "nhanes2_brr.csv").dropna(subset=["tcresult", "weight"])
    people = people.assign(high=1 * (people.tcresult >= 240), kg=people.weight, group=people.sex)
    return {
        "libraries": libraries[["VISITS", "REGBOR", "LIBRARIA", "TOTINCM", "group"]]
        .dropna()
        .query("VISITS >= 0"),
        "homes": homes[["income", "area", "proxy", "group"]],
        "people": people[["tcresult", "high", "age", "kg", "group"]],
    }


def scenarios(folder: Path) -> dict[str, trials.Scenario]:
    for name, frame in populations().items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    libraries = trials.LIBRARIES | {"predictors": ("TOTINCM",), "stratify": "TOTINCM"}
    people = {"predictors": ("age", "kg"), "stratify": "age", "cuts": (0.4, 0.8), "take": (300, 400, 500)}
    homes = {"predictors": ("area", "proxy"), "stratify": "area", "cuts": (0.3, 0.7), "take": (400, 300, 200)}
    return {
        "visits": trials.Scenario(folder / "libraries.csv", "VISITS", **libraries),
        "borrowers": trials.Scenario(folder / "libraries.csv", "REGBOR", **libraries, slope=-0.7),
        "librarians": trials.Scenario(folder / "libraries.csv", "LIBRARIA", **libraries),
        "income": trials.Scenario(folder / "homes.csv", "income", **homes, skewed=True, slope=-0.5),
        "cholesterol": trials.Scenario(folder / "people.csv", "tcresult", **people, slope=0.5),
        "high-cholesterol": trials.Scenario(folder / "people.csv", "high", **people, slope=0.5),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        trials.main(scenarios(Path(scratch)))
