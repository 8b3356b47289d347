"""Every design option against stored results of R `survey` and `mice` (see oracles/designs.R)."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, pick

import ppmcli
from ppmcli.survey.pooling import RubinSums

ORACLES = ROOT / "tests" / "oracles"
CLUSTERS = {"strata": "stratum", "cluster": "psu"}
DESIGNS = {
    "weights": {},
    "strata": {"strata": "stratum"},
    "clusters": CLUSTERS,
    "counts": CLUSTERS | {"fpc": "population"},
    "fractions": CLUSTERS | {"fpc": "fraction"},
    "brr": {"replicates": {"columns": "brr_*", "method": "brr"}},
    "fay": {"replicates": {"columns": "fay_*", "method": "fay", "fay": 0.3}},
    "jk1": {"replicates": {"columns": "JK1_*", "method": "jk1"}},
    "jkn": {"replicates": {"columns": "jkn_*", "method": "jkn", "multipliers": [0.75] * 24}},
    "bootstrap": {"replicates": {"columns": "bootstrap_*", "method": "bootstrap"}},
    **{
        rule: {"strata": "lonely", "cluster": "unit", "lonely_psu": rule}
        for rule in ("certainty", "average", "adjust")
    },
}


@pytest.mark.parametrize("case", DESIGNS)
def test_complete_case_estimates(case):
    spec = {"data": ORACLES / "designs.csv", "predictors": "x", "outcomes": "y", "methods": "ml"}
    found = ppmcli.analyze(spec | {"domains": "part", "design": {"weight": "w"} | DESIGNS[case]}).estimates
    expected = pd.read_csv(ORACLES / "designs_expected.csv", keep_default_na=False).query("case == @case")
    assert len(expected) == 6
    for row in expected.itertuples():
        where = {"domain": "part", "level": row.level} if row.level else {}
        ours = pick(found, method="cc", weighted=True, statistic=row.statistic, **where)
        assert (ours.estimate, ours.se, ours.df) == pytest.approx((row.estimate, row.se, row.df), rel=1e-8)


def test_pooled_degrees_of_freedom():
    for row in pd.read_csv(ORACLES / "pooling_expected.csv").itertuples():
        pool = RubinSums()
        pool.add(*(np.array(text.split(), dtype=float)[:, None] for text in (row.estimates, row.variances)))
        found = pool.result(np.array([row.complete_df]))
        assert np.ravel([found.estimate, found.se, found.df]) == pytest.approx([row.estimate, row.se, row.df])


def test_identical_imputations_lose_no_information():
    pool = RubinSums()
    pool.add(np.full((5, 2), 3.0), np.full((5, 2), 4.0))
    found = pool.result(np.array([10, np.inf]))
    assert found.fmi.tolist() == [0, 0]
    assert found.df == pytest.approx([10 * 11 / 13, np.inf])
