"""From a model's entry in the catalog to its fit, or to the reason that there is none."""

from ppmcli.catalog.models import MODELS, imported
from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import (
    Engine,
    Fit,
    Sample,
    Settings,
    Streams,
    attempt,
    no_estimate,
)
from ppmcli.engines.summaries import complete_data_fit
from ppmcli.errors import CannotEstimate, Note


def engine(name: str) -> Engine:
    return imported(MODELS[name].engine)


def blank_fit(failure: CannotEstimate, settings: Settings) -> Fit:
    """A model that can't be fitted gives the same rows, each with the reason as its status."""
    blanks = (no_estimate(settings, lam, failure.status) for lam in settings.lambdas or (None,))
    return sum(blanks, Fit(notes=(Note(failure.status, failure.message),)))


def fit_model(name: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    def fit() -> Fit:
        if not len(sample.y):
            raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
        if not sample.responded.any():
            message = "Nobody responded, among the units that the analysis keeps."
            raise CannotEstimate(Status.NO_RESPONDENTS, message)
        return engine(name)(sample, settings, streams)

    fitted = attempt(fit)
    if isinstance(fitted, Fit):
        return fitted
    if len(sample.y) > 1 and sample.responded.all():
        return complete_data_fit(sample.y, settings)
    return blank_fit(fitted, settings)
