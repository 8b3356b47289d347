"""Synthetic samples whose answers are hidden in two steps, so that the truth is that of the whole sample.

Analysed as a census, a standard error is that of nonresponse alone. An estimate must lie within four of them, since
there are many such checks. Each test shows that the fault it guards against would be larger.
"""

import numpy as np
import pandas as pd
from helpers import pick
from scipy.special import expit

RESPONSE = {"response": {"column": "status", "respondent": "yes", "nonrespondent": "no"}}


def people(n=6000, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "skill", "noise"]).assign(one=1.0)
    data["sex"], data["state"] = rng.choice(["F", "M"], n), rng.choice(list("abcd"), n)
    data["luck"], data["item_luck"] = rng.random((2, n))
    return data.assign(y=20 + 3 * data.x + 2 * data.skill + 1.8 * (data.sex == "M") + data.noise)


def hidden(data, unit_odds, item_odds=np.inf, asked=("sex", "skill"), answers=("y",)):
    """The log odds are those of taking part, and of then answering."""
    took_part = data.luck < expit(unit_odds)
    seen = data.assign(status=np.where(took_part, "yes", "no"))
    seen[list(asked)] = data[list(asked)].where(took_part)
    seen[list(answers)] = data[list(answers)].where(took_part & (data.item_luck < expit(item_odds)))
    return seen


def headline(tables, **keys):
    return pick(tables.estimates, headline=True, **keys)


def assert_near(row, truth, wrong):
    assert row.status == "ok"
    assert abs(row.estimate - truth) < 4 * row.se < abs(wrong - truth)
