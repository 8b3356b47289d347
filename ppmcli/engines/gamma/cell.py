"""One cell's units, sorted into the groups that the model treats apart."""

from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Sample
from ppmcli.engines.gamma.proxy import PositiveProxy, fit_positive_proxy
from ppmcli.engines.gamma.zeros import ZeroModel, fit_zero_model
from ppmcli.errors import CannotEstimate

# Kibble's distribution has four parameters, and each further predictor takes one more respondent.
FEWEST_RESPONDENTS = 5
# With fewer nonrespondents than this, their shape is the respondents'.
FEWEST_FOR_SHAPE = 3


@dataclass(frozen=True)
class Aside:
    """Units whose proxy is not positive. Their respondents stand for their nonrespondents."""

    count: int
    donors: Floats
    missing: Mask  # (all nonrespondents,) which of them are here

    @property
    def mean(self) -> float:
        return float(self.donors.mean()) if self.count else 0.0

    @property
    def variance(self) -> float:
        return float(self.donors.var()) if self.count else 0.0

    @property
    def variance_of_mean(self) -> float:
        return self.variance / max(1, len(self.donors) - 1)


@dataclass(frozen=True)
class GammaCell:
    """`x`, `y` and `weight` are those of the units with a positive proxy."""

    proxy: PositiveProxy
    x: Floats
    y: Floats
    weight: Floats
    positive: Mask  # respondents with a positive outcome, to whom Kibble's distribution is fitted
    missing: Mask
    zeros: ZeroModel | None
    aside: Aside

    @property
    def size(self) -> int:
        return len(self.y) + self.aside.count


def sort_units(sample: Sample) -> GammaCell:
    """Build the proxy and the groups, or say why the model can't be fitted."""
    _require_respondents(int((sample.y > 0).sum()), 1)
    proxy = fit_positive_proxy(sample.y, sample.z)
    if proxy is None:
        raise CannotEstimate(Status.NO_PROXY, "The gamma model needs a predictor that is not always zero.")
    x, y = proxy.basis @ proxy.slopes, sample.y[proxy.covered]
    positive, missing = y > 0, np.isnan(y)
    _require_respondents(int(positive.sum()), len(proxy.slopes))
    if y[positive].std() < 1e-4 * y[positive].mean():
        raise CannotEstimate(
            Status.NO_VARIATION, "The positive outcomes hardly vary, so no gamma distribution fits them."
        )
    if x[positive].std() < 1e-4 * x[positive].mean():
        raise CannotEstimate(
            Status.NO_PROXY, "The proxy hardly varies among respondents. Add a predictor that measures size."
        )
    weight = np.ones(len(y)) if sample.weight is None else sample.weight[proxy.covered]
    zeros = fit_zero_model(x, y) if (y == 0).any() else None
    return GammaCell(proxy, x, y, weight, positive, missing, zeros, _aside(sample, ~proxy.covered))


def _require_respondents(count: int, predictors: int) -> None:
    needed = FEWEST_RESPONDENTS + predictors - 1
    if count < needed:
        raise CannotEstimate(
            Status.TOO_FEW_RESPONDENTS,
            f"The gamma model needs {needed} respondents with a positive outcome and proxy, and has {count}. "
            "Merge cells or use fewer predictors.",
        )


def _aside(sample: Sample, rows: Mask) -> Aside:
    donors = sample.y[rows & sample.responded]
    if rows.any() and not donors.size:
        raise CannotEstimate(
            Status.PROXY_NOT_POSITIVE,
            f"The proxy is not positive for {int(rows.sum()):,} nonrespondents, and no respondent is like "
            "them. Use predictors that are positive measures of size, or `model: normal`.",
        )
    return Aside(int(rows.sum()), donors, rows[~sample.responded])
