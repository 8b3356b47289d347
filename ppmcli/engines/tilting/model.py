"""Multiple imputation from tilted donors. For each data set:

1. Multiply the base weights by Exponential(1) draws, one for each cluster, or for each unit where there
   are fewer than 10 clusters.
2. With those weights w, regress the normal score of Y on the predictors among respondents. The proxy x
   is the normal score of the fitted values.
3. Form the driver s = (1 - phi) x + phi score(Y). Under the uniform prior, draw phi first.
4. Find the odds of nonresponse o = exp(a + b s) with which the respondents, weighted by w o, have the
   nonrespondents' total weight and mean x.
5. Give each nonrespondent the answer of one of the 2 sqrt(r) respondents nearest in x, drawn in proportion
   to w o. A small cell has fewer donors, and respondents who tie with a donor are donors too.
6. For a skewed amount, multiply that answer by the ratio of the two units' predicted amounts.

The direct estimates, which need the design, are made in `ppmcli.survey.tilted`.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ppmcli.arrays import Floats, Ints
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Fit, Imputations, Lambda, Sample, Settings, Streams, block_slices
from ppmcli.engines.mixture import draw_phi, typical_phi
from ppmcli.engines.proxy import NO_PROXY, require_respondents, weak_note
from ppmcli.engines.tilting.evidence import BOUNDARY, proxy_summary, status_at
from ppmcli.engines.tilting.odds import solve_odds
from ppmcli.engines.tilting.prediction import is_skewed, log_columns, proportional_prediction
from ppmcli.engines.tilting.proxy import Scored, ScoreProxy, scored
from ppmcli.errors import CannotEstimate

# A draw among k donors falls short of the tilt by about 1/k, so k must grow as the standard error shrinks.
DONORS_PER_ROOT = 2
FEWEST_DONORS = 5
FEWEST_CLUSTERS = 10


def fit(sample: Sample, settings: Settings, streams: Streams) -> Fit:
    weight = np.ones(len(sample.y)) if sample.weight is None else sample.weight
    answers = sample.y[sample.responded & (weight > 0)]
    require_respondents(len(answers), sample.z.shape[1])
    if np.ptp(answers) == 0:
        raise CannotEstimate(Status.NO_VARIATION, "Every respondent gave the same answer.")
    data = scored(sample, weight)
    proxy = ScoreProxy(data, weight)
    statuses = {}
    for lam in settings.lambdas:
        phi = typical_phi(lam)
        statuses[lam] = status_at(proxy, phi, solve_odds(proxy, phi))
    impute = partial(_impute, data, sample.cluster, settings.imputations, streams.child("mi"))
    imputations = tuple(
        Imputations(lam, partial(impute, lam), status)
        for lam, status in statuses.items()
        if "mi" in settings.methods
    )
    notes = tuple(
        note for note in (NO_PROXY, weak_note(proxy.rho), BOUNDARY) if note.code in statuses.values()
    )
    return Fit(imputations=imputations, proxy=proxy_summary(proxy), notes=notes)


def _impute(
    data: Scored, cluster: Ints | None, count: int, streams: Streams, lam: Lambda
) -> Iterator[Floats]:
    # Every lambda starts from the same random numbers, so that their differences aren't noise.
    rng, phis = streams.rng(), draw_phi(lam, count, streams.rng("phi"))
    missing = np.flatnonzero(~data.responded)
    candidates = np.flatnonzero(data.responded & (data.weight > 0))
    columns = log_columns(data) if is_skewed(data) else None
    unit = np.arange(len(data.y)) if cluster is None or cluster.max() + 1 < FEWEST_CLUSTERS else cluster
    for rows in block_slices(count, len(missing)):
        block = np.empty((rows.stop - rows.start, len(missing)))
        for values, phi in zip(block, phis[rows] if missing.size else (), strict=False):
            draws = rng.standard_exponential(int(unit.max()) + 1)[unit]
            proxy = ScoreProxy(data, data.weight * draws)
            odds = solve_odds(proxy, float(phi))
            chance = proxy.weight[candidates] * np.exp(odds.slope * odds.driver[candidates])
            donors = candidates[_draw_donors(proxy.x[candidates], chance, proxy.x[missing], rng)]
            values[:] = data.y[donors]
            if columns is not None:
                size = proportional_prediction(data, columns, draws * (data.weight > 0)).fitted
                values *= size[missing] / size[donors]
        yield block


def _draw_donors(x: Floats, chance: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each of `wanted`, the position of one of its neighbours in `x`."""
    order, queue = np.argsort(x), np.argsort(wanted)
    x, count = (
        x[order],
        min(len(x), max(FEWEST_DONORS, min(int(DONORS_PER_ROOT * len(x) ** 0.5), len(x) // 4))),
    )
    # A run of neighbours moves up by one when the value passes the midpoint of the two that would swap.
    start = np.searchsorted((x[:-count] + x[count:]) / 2, wanted[queue])
    first, stop = np.searchsorted(x, x[start], "left"), np.searchsorted(x, x[start + count - 1], "right")
    edges = np.concatenate([[0.0], np.cumsum(chance[order])])
    drawn = edges[first] + rng.random(len(wanted))[queue] * (edges[stop] - edges[first])
    donors = np.empty(len(wanted), dtype=np.intp)
    donors[queue] = order[np.clip(np.searchsorted(edges, drawn, "right") - 1, first, stop - 1)]
    return donors
