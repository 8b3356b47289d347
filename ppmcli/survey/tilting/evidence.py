"""The weighted figures that the taxonomy rests on."""

import math
from dataclasses import replace

import numpy as np

from ppmcli.engines.base import ProxySummary
from ppmcli.engines.tilting.evidence import proxy_summary
from ppmcli.records import record
from ppmcli.survey.influence import Influence, Terms
from ppmcli.survey.tilting.estimates import Tilted


@record
class Evidence:
    proxy: ProxySummary
    d_star_se: float
    weak: bool  # rho is tiny, or unrelated predictors could have made it


def evidence_of(tilted: Tilted) -> Evidence:
    """d is the mean at lambda = 0 less the respondents' mean, as it is in the normal model.

    d* is the deviation of x. Scores hide the absence of a few very large units, so it gives way to
    d / (rho SD(Y)) where that is larger. A small d* then always means a small d.
    """
    fit, variance = tilted.fit, tilted.variance
    proxy, summary, whole = fit.proxy, proxy_summary(fit.proxy, fit.sample.y), fit.domains[0]
    if not proxy.exists or not np.count_nonzero(proxy.unknown):
        return Evidence(replace(summary, d=0.0, d_star=0.0), 0.0, proxy.weak)
    y, everyone, share = (
        np.where(fit.sample.responded, fit.sample.y, 0.0),
        fit.weight / fit.weight.sum(),
        proxy.regression.share,
    )
    start, (mean, of_mean) = share @ y, tilted.mean_at_random()
    centred = y - start
    d, unit = float(mean - start), proxy.rho * math.sqrt(float(share @ centred**2))
    if not proxy.weak and abs(d) > abs(summary.d_star) * unit:
        d_star, values = d / unit, (of_mean - share * centred) / unit
    else:
        d_star = summary.d_star
        values = everyone * (proxy.x - d_star) - share * proxy.x + proxy.influence(everyone - share)
    terms = Terms.of(whole, values)  # all of a deviation's variance comes from who responds
    (se,) = variance.se(Influence(np.array([d_star]), terms, {"response": terms}), whole.sums(fit.weight > 0))
    return Evidence(ProxySummary(summary.rho, d, d_star), float(se), proxy.weak)
