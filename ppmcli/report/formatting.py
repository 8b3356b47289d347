"""Numbers and names as people read them."""

import math
from collections.abc import Callable, Iterable
from typing import Any

METHOD_NAMES = {"cc": "Respondents", "ml": "ML", "bayes": "Bayes", "mi": "MI", "weighting": "Weighting"}
STATUS_MEANINGS = {
    "boundary": "the data lie at or past the edge of what the model allows",
    "weak_proxy": "what is known of nonrespondents is too weak to support this estimate",
    "poor_fit": "the model's distribution doesn't fit the data",
    "not_converged": "the Markov chains did not converge",
    "empty_domain": "no unit is in the subgroup",
    "no_respondents": "nobody responded",
    "too_few_respondents": "too few responded",
    "no_weight": "no unit has a positive weight",
    "single_psu": "all its units lie in one PSU, so it has no standard error",
    "no_variation": "every respondent gave the same answer",
    "no_proxy": "no predictor varies with the outcome",
    "proxy_not_positive": "the predictors give no positive proxy, which the gamma model needs",
    "singular": "the model is numerically singular",
    "small_count": "too few respondents or nonrespondents are expected here for the test to be reliable",
    "all_responded": "everyone responded, so there is nothing to test",
    "no_variance": "the difference has no sampling variance, so there is nothing to test",
    "too_few_units": "the figures are withheld, since they would show the values of one or two units",
    "too_few_clusters": "too few clusters have respondents",
    "separation": "the predictors or the clusters decide who responds, so response can't be modelled",
    "sampler_failed": "the data says too little about this model for its chains to run",
    "overflow": "the result is too large to compute",
}


def is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def fixed(value: Any, decimals: int = 2) -> str:
    if is_blank(value):
        return ""
    if abs(value) >= 1e15 or decimals > 10:
        return f"{value:.4g}"
    return f"{value:z,.{decimals}f}"


def percent(value: Any, decimals: int = 0) -> str:
    return "" if is_blank(value) else f"{value:z.{decimals}%}"


def precision(rows: Iterable[Any]) -> Callable[[Any], str]:
    """A formatter for the estimates of these rows, which shows two digits of the smallest standard error."""
    rows = list(rows)
    sizes = [row["se"] for row in rows if 0 < (row.get("se") or 0) < math.inf]
    values = [abs(row.get("estimate") or 0) for row in rows]
    typical = min((value for value in values if 0 < value < math.inf), default=1.0)
    smallest = max(min(sizes, default=typical / 100), typical * 1e-7)
    decimals = max(0, 1 - math.floor(math.log10(smallest)))
    return lambda value: fixed(value, decimals)


def interval(row: Any, number: Callable[[Any], str]) -> str:
    return "" if is_blank(row.get("ci_low")) else f"{number(row['ci_low'])} to {number(row['ci_high'])}"


def span(low: Any, high: Any, number: Callable[[Any], str]) -> str:
    return number(low) if number(low) == number(high) else f"{number(low)} to {number(high)}"


def exact_percent(share: float) -> str:
    """A setting, with the digits that it was given: 95% or 97.5%."""
    return f"{share * 100:g}%"


def column_span(rows: Iterable[Any], name: str, decimals: int) -> str:
    """The least and the greatest value of a column."""
    values = [row[name] for row in rows]
    return span(min(values), max(values), lambda value: fixed(value, decimals))


def weighted_method(row: Any) -> str:
    """Such as 'weighted MI' or 'unweighted ML'."""
    return f"{'weighted' if row['weighted'] else 'unweighted'} {METHOD_NAMES[row['method']]}"
