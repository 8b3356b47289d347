"""The models that an outcome can name. A new model is one engine and one entry here."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from importlib import import_module
from typing import Any

# A method for every outcome that has a proxy model or categories, and a model that imputes from its donors.
TILTING = "tilting"


class Mechanism(StrEnum):
    """What a model lets response depend on."""

    PREDICTORS = "the predictors"
    CLUSTER = "the cluster"
    ANSWER = "the answer"
    LAMBDA = "the predictors and, as lambda says, the answer"


@dataclass(frozen=True)
class Model:
    name: str
    engine: str  # "module:function", an `engines.base.Engine` that is imported on first use
    assumption: str  # a sentence for the report
    mechanism: Mechanism = Mechanism.PREDICTORS
    methods: tuple[str, ...] = ("mi",)
    lambdas: tuple[float, ...] | None = None  # those that it has; None for all, or without a proxy for none
    keys: tuple[str, ...] = ()  # the keys of an outcome that not every model takes
    seconds: float = 0.5  # a rough time for a cell of 1,000 rows
    intercept: bool = True  # without one, missing predictors are not filled in either
    tips: bool = False  # its ML estimate is a curve over lambda, so it has tipping points
    weighted_ml: bool = False  # the normal model's design-weighted ML is its own
    shares: bool = False  # it imputes categories, and each one's share is estimated
    phased: bool = False  # it imputes phase by phase, and so can use predictors that only respondents have
    clusters: bool = False  # it has cluster effects, and so needs `design.cluster`
    usable: str = ""  # "module:function" that picks the units it can use, which then holds for its rivals too

    @property
    def has_proxy(self) -> bool:
        """A proxy model has lambdas, and a row in the taxonomy."""
        return self.mechanism is Mechanism.LAMBDA

    @property
    def is_tilted(self) -> bool:
        """Whether the method `tilting` gives rows beside its own."""
        return self.has_proxy or self.shares


def imported(reference: str) -> Callable[..., Any]:
    """The function of "module:function". Any further parts become its first arguments."""
    module, name, *arguments = reference.split(":")
    return partial(getattr(import_module(module), name), *arguments)


def _proxy(name: str, assumption: str, **more: Any) -> Model:
    engine = f"ppmcli.engines.{name}.model:fit"
    return Model(name, engine, assumption, Mechanism.LAMBDA, ("ml", "bayes", "mi"), **more)


def _cluster(name: str, mechanism: Mechanism, assumption: str) -> Model:
    keys = ("transform", "knots") if name.startswith("psp") else ("transform",)
    engine = f"ppmcli.engines.cluster.model:fit:{name}"
    return Model(name, engine, assumption, mechanism, keys=keys, clusters=name != "reg")


MODELS = {
    model.name: model
    for model in (
        _proxy(
            "normal",
            "The outcome and the proxy are bivariate normal among respondents and among nonrespondents.",
            keys=("transform",),
            seconds=0.01,
            tips=True,
            weighted_ml=True,
        ),
        _proxy(
            "gamma",
            "The outcome and the proxy are positive and skewed, with a bivariate gamma distribution.",
            lambdas=(0.0, math.inf),
            keys=("zeros",),
            seconds=0.1,
            intercept=False,
            usable="ppmcli.engines.gamma.proxy:usable",
        ),
        _proxy(
            "binary",
            "The answer is yes when a latent normal variable, which the proxy predicts, is positive.",
            keys=("event",),
            seconds=0.3,
            tips=True,
        ),
        Model(
            TILTING,
            "ppmcli.engines.tilting.model:fit",
            "The odds of nonresponse depend on the ranks of the proxy and the outcome, whatever their distribution.",
            Mechanism.LAMBDA,
            keys=("event",),
            seconds=0.3,
            phased=True,
        ),
        Model(
            "nominal",
            "ppmcli.engines.nominal.model:fit",
            "Missing at random, with a multinomial logit of the category on the predictors.",
            lambdas=(0.0,),
            shares=True,
        ),
        Model(
            "ordinal",
            "ppmcli.engines.tilting.model:fit",
            "The odds of nonresponse depend on the ranks of the proxy and of the answer's category.",
            Mechanism.LAMBDA,
            keys=("order",),
            phased=True,
            shares=True,
        ),
        _cluster("reg", Mechanism.PREDICTORS, "Missing at random, without cluster effects."),
        _cluster("re", Mechanism.PREDICTORS, "Missing at random, with cluster effects."),
        _cluster("pcni", Mechanism.CLUSTER, "Response depends on the cluster's own level of the outcome."),
        _cluster("poni", Mechanism.ANSWER, "Response depends on the answer itself."),
        _cluster("pspre", Mechanism.PREDICTORS, "As re, with a spline in the response propensity."),
        _cluster("pspcni", Mechanism.CLUSTER, "As pcni, with a spline in the response propensity."),
        _cluster("psponi", Mechanism.ANSWER, "As poni, with a spline in the response propensity."),
    )
}
