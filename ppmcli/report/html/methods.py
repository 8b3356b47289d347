"""The methods that a run used, each with its limits."""

from collections.abc import Iterator

from ppmcli.report.html.blocks import Block, Facts, Heading, Paragraph
from ppmcli.report.html.cases import Study
from ppmcli.spec.outcomes import CLUSTER_MODELS

# Each topic has its title, the models that call for it, what it does, and its limits.
_TOPICS = (
    (
        "Response rates and comparisons",
        ("none",),
        "Rates are shares of units, or of their base weights. The R-indicator is 1 less twice the standard deviation "
        "of the fitted chances of responding. Each comparison is a test of the difference between the respondents and "
        "the eligible sample, under the design where one is given.",
        "The R-indicator and the comparisons see only the predictors. The tests are not corrected for their number, "
        "and in a large sample even a trivial difference passes for more than chance.",
    ),
    (
        "Proxy pattern-mixture models",
        ("normal", "gamma", "binary"),
        "The predictors are reduced to one proxy: the outcome's prediction from a regression among respondents. "
        "Respondents and nonrespondents each have their own joint distribution of outcome and proxy, and response "
        "is taken to depend on the proxy plus lambda times the outcome (Andridge and Little, “Proxy "
        "pattern-mixture analysis for survey nonresponse”).",
        "The data hold no information on lambda, so the spread of the estimates is a sensitivity analysis, and not "
        "a confidence interval. Response that depends on something else again is not covered. A weak proxy means "
        "weak evidence, not small bias. The cut-offs between the categories are a convention.",
    ),
    (
        "The normal model",
        ("normal",),
        "Outcome and proxy are bivariate normal, after any transform. Imputations are transformed back.",
        "For a skewed outcome the mean is about right, but its variance and FMI may not be.",
    ),
    (
        "The gamma model",
        ("gamma",),
        "For skewed amounts, outcome and proxy have a bivariate gamma distribution, at lambda 0 and infinity "
        "(Andridge and Thompson, “Assessing nonresponse bias in a business survey”).",
        "Where the tails are heavier than a gamma's, the ML and Bayes standard errors are too small. Units that the "
        "model can't use are left out of all that outcome's estimates, and the warnings count them.",
    ),
    (
        "The binary model",
        ("binary",),
        "The event happens when a normal latent variable is above zero, and the proxy comes from a probit regression.",
        "With many predictors for few events, the proxy looks stronger than it is.",
    ),
    (
        "Cluster models",
        CLUSTER_MODELS,
        "Missing values are imputed from a regression, with a random effect for each cluster in all models but reg. "
        "Response may depend on the predictors alone, on traits of the cluster, or on the answer itself. A spline in "
        "the chance of responding guards against a wrong regression (Yuan and Little, “Parametric and "
        "semiparametric model-based estimates of the finite population mean for two-stage cluster samples with "
        "item nonresponse”).",
        "Each model is right only under its own assumption about response. Few clusters give wide intervals.",
    ),
    (
        "The poni and psponi models",
        ("poni", "psponi"),
        "Their parameter delta says how much response depends on the answer itself.",
        "Delta is identified only through the assumption of normality, so skewness can pass for nonresponse bias. "
        "Read these models as a sensitivity analysis.",
    ),
    (
        "Weighting cells",
        ("propensity", "predictive_mean", "canonical", "joint", "joint_predictive_mean"),
        "Cells are cut at quantiles of the chance of responding, of predictions of the outcomes, or of both. Small "
        "cells are merged (Vartivarian and Little, “Weighting adjustments for unit nonresponse with multiple "
        "outcome variables”).",
        "Weighting takes the data to be missing at random within cells. Cells are coarse, so they leave some of the "
        "bias that the predictors explain, and the intervals don't allow for it.",
    ),
    (
        "An auxiliary with error",
        ("pmm",),
        "A normal pattern-mixture model lets response depend on the true value, of which only an error-prone measure "
        "is known for nonrespondents (West and Little, 2013). Methods that take the data to be missing at random "
        "stand beside it.",
        "Given the true value, response must be unrelated to the auxiliary and the other outcomes. With a weak "
        "auxiliary the estimates are unstable.",
    ),
)
_TERMS = (
    (
        "Missing at random",
        "Among units that are alike on the predictors, responding is unrelated to the answer.",
    ),
    (
        "Standard error",
        "The uncertainty of an estimate. An interval holds only if its method's assumption does.",
    ),
    (
        "FMI",
        "The fraction of missing information: the share of an estimate's variance that nonresponse causes.",
    ),
    (
        "MI",
        "Multiple imputation: missing answers are filled in many times, and the results pooled by Rubin's rules.",
    ),
    (
        "Weighted",
        "Made with the base weights and the sample design. Unweighted figures describe only the sample.",
    ),
)


def section(study: Study) -> Iterator[Block]:
    yield Paragraph(
        "This report concerns nonresponse alone. It does not assess coverage or errors in the answers, and it does "
        "not certify that any standard is met."
    )
    for title, models, method, limits in _TOPICS:
        if study.models.intersection(models):
            yield Heading(title)
            yield Paragraph(method)
            yield Paragraph(f"Limits: {limits}")
    yield Heading("Terms")
    yield Facts(_TERMS)
