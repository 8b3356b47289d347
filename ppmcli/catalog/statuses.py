"""The status of a row of results."""

from enum import Enum, StrEnum, auto
from typing import Self


class Kind(Enum):
    MADE = auto()
    CAUTION = auto()  # the numbers are there, and need care
    WITHHELD = auto()  # the numbers would tell too much of a respondent
    FAILED = auto()  # there are no numbers; the only kind that gives exit code 3


class Status(StrEnum):
    """The cautions stand mildest first."""

    kind: Kind
    meaning: str
    has_estimate: bool

    def __new__(cls, value: str, kind: Kind = Kind.FAILED, meaning: str = "") -> Self:
        status = str.__new__(cls, value)
        status._value_, status.kind, status.meaning = value, kind, meaning
        status.has_estimate = kind in (Kind.MADE, Kind.CAUTION)
        return status

    # fmt: off
    OK = "ok", Kind.MADE, "nothing speaks against it"
    BORROWED = "borrowed", Kind.CAUTION, "it rests on the model of all cells together, which stands in where a cell is too small for its own"
    POOR_FIT = "poor_fit", Kind.CAUTION, "the model doesn't fit the data"
    BOUNDARY = "boundary", Kind.CAUTION, "the data lie at or past the edge of what the model allows"
    WEAK_PROXY = "weak_proxy", Kind.CAUTION, "what is known of nonrespondents is too weak to support this estimate"
    SMALL_DENOMINATOR = "small_denominator", Kind.CAUTION, "the denominator is too near 0 for the ratio to have an interval"
    NOT_CONVERGED = "not_converged", Kind.CAUTION, "the Markov chains did not converge"
    SMALL_COUNT = "small_count", Kind.CAUTION, "there are too few respondents or nonrespondents here for the interval or test to be reliable"
    FEW_PSUS = "few_psus", Kind.CAUTION, "too few PSUs stand behind it, or behind one of its groups, for a reliable test or interval"
    CENSORED = "censored", Kind.CAUTION, "the figure or its interval depends on a top or bottom code, beyond which the values are not known"
    NOT_ADJUSTED = "not_adjusted", Kind.CAUTION, "none of the spec's methods adjusts this figure"
    ALL_RESPONDED = "all_responded", Kind.CAUTION, "everyone responded, so there is nothing to test"
    NO_VARIANCE = "no_variance", Kind.CAUTION, "the difference has no sampling variance, so there is nothing to test"
    CONSTANT = "constant", Kind.CAUTION, "the predictor doesn't vary here, so there is nothing to test"
    TOO_FEW_UNITS = "too_few_units", Kind.WITHHELD, "the figures are withheld, since they would show the values of one or two units"
    WITHHELD = "withheld", Kind.WITHHELD, "the figures would tell too much of a respondent, alone or by subtraction"
    EMPTY_DOMAIN = "empty_domain", Kind.FAILED, "no unit is in the subgroup"
    NO_RESPONDENTS = "no_respondents", Kind.FAILED, "nobody responded"
    TOO_FEW_RESPONDENTS = "too_few_respondents", Kind.FAILED, "too few responded"
    NO_WEIGHT = "no_weight", Kind.FAILED, "no unit has a positive weight"
    SINGLE_PSU = "single_psu", Kind.FAILED, "all its units lie in one PSU, so it has no standard error"
    NO_VARIATION = "no_variation", Kind.FAILED, "every respondent gave the same answer"
    ZERO_DENOMINATOR = "zero_denominator", Kind.FAILED, "the denominator's total is 0"
    NOT_POSITIVE = "not_positive", Kind.FAILED, "the total, the lowest fifth's total or the median that it is measured against is 0 or less"
    NO_PROXY = "no_proxy", Kind.FAILED, "no predictor varies with the outcome"
    PROXY_NOT_POSITIVE = "proxy_not_positive", Kind.FAILED, "the predictors give no positive proxy, which the gamma model needs"
    SINGULAR = "singular", Kind.FAILED, "the model is numerically singular"
    TOO_FEW_CLUSTERS = "too_few_clusters", Kind.FAILED, "too few clusters have respondents"
    SEPARATION = "separation", Kind.FAILED, "the predictors or the clusters decide who responds, or who has the event, so that can't be modelled"
    SAMPLER_FAILED = "sampler_failed", Kind.FAILED, "the data says too little about this model for its chains to run"
    OVERFLOW = "overflow", Kind.FAILED, "the result is too large to compute"
    CALIBRATION_FAILED = "calibration_failed", Kind.FAILED, "no weights give the known totals within the limits"
    NOT_IN_EVERY_VERSION = "not_in_every_version", Kind.FAILED, "some implicates or plausible values have no such figure"
    TOO_LARGE = "too_large", Kind.FAILED, "the model has too many terms for so many units, and is not fitted"
    NO_CLUSTERS = "no_clusters", Kind.FAILED, "the design names no clusters"
    # fmt: on


_SEVERITY = {status: rank if status.has_estimate else len(Status) for rank, status in enumerate(Status)}


def worst(*statuses: Status) -> Status:
    """The status that a row shows when several apply: the first failure, or else the gravest caution."""
    found = Status.OK
    for status in statuses:
        if _SEVERITY[status] > _SEVERITY[found]:
            found = status
    return found
