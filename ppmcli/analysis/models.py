"""The table of models. A new model is one engine module and one line here."""

import math
from dataclasses import dataclass
from functools import partial
from importlib import import_module

import numpy as np

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Engine, Estimate, Fit, Imputations, Lambda, Sample, Settings, Streams
from ppmcli.engines.summaries import complete_data_fit
from ppmcli.errors import CannotEstimate, Note
from ppmcli.spec.outcomes import CLUSTER_MODELS, OutcomeSpec
from ppmcli.spec.root import Spec


@dataclass(frozen=True)
class Model:
    module: str  # in ppmcli.engines, imported on first use
    seconds: float  # a rough time for a cell of 1,000 rows
    methods: tuple[str, ...] = ("ml", "bayes", "mi")
    lambdas: tuple[Lambda, ...] | None = None  # None allows any
    intercept: bool = True  # without one, missing predictors aren't filled in either
    transforms: bool = False
    tips: bool = False  # its estimate is a curve over lambda, so it has tipping points

    @property
    def has_proxy(self) -> bool:
        return self.lambdas != ()


MODELS = {
    "normal": Model("normal", 0.01, transforms=True, tips=True),
    "gamma": Model("gamma", 0.1, lambdas=(0.0, math.inf), intercept=False),
    "binary": Model("binary", 0.3, tips=True),
    **{name: Model("cluster", 0.5, ("mi",), (), transforms=True) for name in CLUSTER_MODELS},
}


def engine(name: str) -> Engine:
    fit = import_module(f"ppmcli.engines.{MODELS[name].module}").fit
    return partial(fit, name) if name in CLUSTER_MODELS else fit


def fit_model(name: str, sample: Sample, settings: Settings, streams: Streams) -> Fit:
    """A model that can't be fitted gives the same rows, each with the reason as its status."""
    try:
        if not len(sample.y):
            raise CannotEstimate(Status.EMPTY_DOMAIN, "No unit is in scope.")
        if not sample.responded.any():
            raise CannotEstimate(
                Status.NO_RESPONDENTS, "Nobody responded, among the units that the analysis keeps."
            )
        return engine(name)(sample, settings, streams)
    except np.linalg.LinAlgError:
        error = CannotEstimate(
            Status.SINGULAR, "The model is numerically singular. Use fewer terms or larger cells."
        )
    except CannotEstimate as failure:
        error = failure
    if len(sample.y) > 1 and sample.responded.all():
        return complete_data_fit(sample.y, settings)
    lambdas: tuple[Lambda | None, ...] = settings.lambdas or (None,)
    return Fit(
        tuple(
            Estimate(method, lam, status=error.status)
            for lam in lambdas
            for method in settings.direct_methods(lam)
        ),
        tuple(
            Imputations(lam, lambda: iter(()), error.status) for lam in lambdas if "mi" in settings.methods
        ),
        notes=(Note(error.status, error.message),),
    )


def settings_for(name: str, spec: Spec, outcome: OutcomeSpec) -> Settings:
    """Those of the spec's methods and lambdas that the model has."""
    model = MODELS[name]
    options = {key: value for key in ("zeros", "knots") if (value := getattr(outcome, key)) is not None}
    return Settings(
        lambdas=tuple(lam for lam in spec.lambdas if model.lambdas is None or lam in model.lambdas),
        methods=tuple(method for method in model.methods if method in spec.methods),
        draws=spec.draws,
        imputations=spec.imputations,
        confidence=spec.confidence,
        **spec.mcmc.model_dump(),
        **options,
    )
