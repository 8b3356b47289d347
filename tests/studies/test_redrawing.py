"""`ppm simulate SPEC` keeps the design. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from helpers import businesses, pick, ppm, write_spec

from ppmcli.studies.redrawing import Redrawer
from ppmcli.survey.design.base import Stage, staged_design
from ppmcli.survey.sources.estimators import estimator


@pytest.mark.parametrize("fraction", [None, [0.1, 0.5, 1.0]])
def test_samples_centre_on_the_population_and_vary_as_their_design_says(fraction):
    rng = np.random.default_rng(0)
    psu = np.sort(np.r_[np.arange(60), rng.integers(60, size=240)])
    stage = Stage(psu // 20, psu, fraction and np.array(fraction))
    design = staged_design(rng.uniform(1, 9, 300) * (3 - psu // 20), [stage], "fail")
    responded = rng.random(300) < 0.6
    y = (rng.normal(size=60)[psu] + psu / 20 + rng.normal(size=300))[responded]
    redrawer, totals, variances = Redrawer(design, responded), [], []
    for _ in range(1500):
        rows, drawn = redrawer.draw(rng)
        found = estimator(y[rows], drawn)()
        totals.append(found.total.item())
        variances.append(found.total_variance.item())
    assert abs(np.mean(totals) - redrawer.weight @ y) < 3 * np.std(totals) / 1500**0.5
    assert np.mean(variances) == pytest.approx(np.var(totals), rel=0.12)


def test_the_weighted_rows_and_the_headline_are_judged(tmp_path):
    spec = {"data": "data.csv", "design": {"weight": "w", "strata": "stratum", "fpc": "stratum"}}
    spec |= {
        "predictors": ["x"],
        "outcomes": ["y"],
        "lambda": [0],
        "imputations": 10,
        "methods": ["tilting", "mi"],
    }
    path = write_spec(tmp_path, spec, businesses()[0])
    done = ppm("simulate", path, "--replicates", 100, "--out", tmp_path / "out", "--jobs", 1)
    rows = pd.read_csv(tmp_path / "out" / "simulation.csv")
    headline, imputed = pick(rows, method="headline"), pick(rows, method="mi")
    assert (
        headline.coverage >= 0.87 and abs(headline.bias) < 3 * headline.bias_mc_error + 0.01 * headline.truth
    )
    assert abs(imputed.bias) > 0.1 * imputed.truth
    complete = pick(rows, model="before_deletion")
    assert complete.truth == pytest.approx(headline.truth) and complete.rmse < headline.rmse
    assert abs(complete.bias) < 3 * complete.bias_mc_error
    printed = " ".join(done.stdout.split())
    assert f"interval covers in {headline.coverage:.1%} of" in printed
    assert f"ordinary interval covers in {complete.coverage:.1%}." in printed
