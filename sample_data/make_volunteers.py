"""Write volunteers.csv and reference_survey.csv: a synthetic opt-in panel, and a survey of its population.

People who spend more time online volunteer more often, beyond what their age and education explain.
The script prints the population's true means.
"""

from pathlib import Path

import numpy as np
import pandas as pd

ADULTS, SURVEYED = 400_000, 3000
PREDICTORS = ["age", "sex", "education", "devices"]


def adults(rng: np.random.Generator) -> pd.DataFrame:
    age, female = rng.integers(18, 80, ADULTS), rng.random(ADULTS) < 0.51
    level = rng.choice(3, ADULTS, p=[0.25, 0.45, 0.3])
    devices = np.clip(rng.normal(4 - 0.02 * (age - 48) + 0.4 * level, 1.5).round(), 0, None)
    hours = 12 - 0.1 * (age - 48) + 0.8 * level + 2.2 * devices - 0.3 * female + rng.normal(0, 4, ADULTS)
    banking = 0.15 * (hours - 22) + 0.2 * level + rng.normal(0, 0.7, ADULTS)
    return pd.DataFrame(
        {
            "age": age,
            "sex": np.where(female, "female", "male"),
            "education": np.array(["basic", "secondary", "tertiary"])[level],
            "devices": devices.astype(int),
            "hours_online": np.maximum(hours, 0).round(1),
            "banks_online": np.where(banking > 0, "yes", "no"),
        }
    )


def main() -> None:
    rng = np.random.default_rng(2020)
    everyone = adults(rng)
    print(f"hours_online: {everyone.hours_online.mean():.2f}")
    print(f"banks_online: {(everyone.banks_online == 'yes').mean():.3f}")
    keenness = (
        0.04 * (everyone.hours_online - 22) + 0.09 * (everyone.devices - 4) - 0.004 * (everyone.age - 48)
    )
    volunteers = everyone[rng.random(ADULTS) < 0.0035 * np.exp(keenness)]
    # The survey takes those over 60 at twice the rate of the others.
    chance = np.where(everyone.age > 60, 2.0, 1.0)
    chance *= SURVEYED / chance.sum()
    survey = everyone[PREDICTORS].assign(weight=(1 / chance).round(1))[rng.random(ADULTS) < chance]
    for name, frame in (("volunteers.csv", volunteers), ("reference_survey.csv", survey)):
        frame.to_csv(Path(__file__).with_name(name), index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
