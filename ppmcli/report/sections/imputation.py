"""One outcome under the catalog's models that have no lambda, such as the cluster models.

Together they are a sensitivity analysis over what response depends on.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from ppmcli.analysis.tables import EstimateRow
from ppmcli.catalog.models import MODELS, Mechanism
from ppmcli.report import estimate_tables as tables
from ppmcli.report.blocks import Block, Figure, Method, paragraph, table
from ppmcli.report.cases import Case, Outcome, best_rows
from ppmcli.report.formatting import (
    fixed,
    grouped,
    is_blank,
    joined,
    listed,
    span,
    status_words,
    whole,
)
from ppmcli.report.plots.estimates import by_name
from ppmcli.report.sections.headline import respondents_sentence
from ppmcli.report.study import Study

MOST_TRACED = 3
MOST_COLUMNS = 4
_PARAMETERS = {"sigma2": "sigma2", "tau2": "tau2", "omega2": "omega2", "delta": "delta", "Its SD": "delta_sd"}
CLUSTER_METHOD = Method(
    "Cluster models",
    "Missing values are imputed from a regression with a random effect for each cluster. "
    "Response may depend on the predictors alone, on traits of the cluster, or on the answer itself. A spline in "
    "the chance of responding guards against a wrong regression (Yuan and Little, “Parametric and "
    "semiparametric model-based estimates of the finite population mean for two-stage cluster samples with "
    "item nonresponse”).",
    "Each model is right only under its own assumption about response. Few clusters give wide intervals.",
)


def _models(case: Case) -> list[str]:
    """By what they let response depend on."""
    found = [
        name for name in case.models if name in MODELS and not (MODELS[name].has_proxy or MODELS[name].shares)
    ]
    return sorted(found, key=lambda name: list(Mechanism).index(MODELS[name].mechanism))


def _rows(case: Case) -> list[EstimateRow]:
    return [row for model in _models(case) for row in best_rows(case.means, model)]


def compared(case: Case) -> list[EstimateRow]:
    """The estimates that were made. One that ignores the clusters gives way to one that doesn't, unless it leads."""
    made = [row for row in _rows(case) if not is_blank(row.estimate)]
    covered = {MODELS[row.model].mechanism for row in made if MODELS[row.model].clusters}
    return [
        row
        for row in made
        if row.headline or MODELS[row.model].clusters or MODELS[row.model].mechanism not in covered
    ]


def _assumption(mechanism: Mechanism) -> str:
    return (
        "the data are missing at random"
        if mechanism is Mechanism.PREDICTORS
        else f"response depends on {mechanism}"
    )


def sentence(study: Study, outcome: Outcome, case: Case) -> str:
    """The estimate under each assumption, and what a reader must know to compare them."""
    made = compared(case)
    if not made:
        return ""
    number, clauses = case.number, []
    assumed = grouped(made, lambda row: MODELS[row.model].mechanism)
    for mechanism, rows in assumed.items():
        doubts = joined(*dict.fromkeys(status_words(row.status) for row in rows), by=", ")
        figure = joined(span([row.estimate for row in rows], number), f"({doubts})" if doubts else "")
        clauses.append(f"{figure} if {_assumption(mechanism)}")
    start = "" if case.has_lambdas else respondents_sentence(outcome, case)
    subject = (
        "Allowing for nonresponse, it"
        if start
        else f"By {listed([row.model for row in made])}, the {outcome.measure()}"
    )
    return joined(
        start, f"{subject} is {listed(clauses, ', and ')}.", *_caveats(list(assumed), case.has_lambdas)
    )


def _caveats(assumed: Sequence[Mechanism], has_lambdas: bool) -> Iterator[str]:
    if len(assumed) > 1:
        yield "This is a sensitivity analysis: the data can't choose among these assumptions, so report the range."
    elif not has_lambdas:
        others = grouped(
            (model for model in MODELS.values() if model.clusters), lambda model: model.mechanism
        )
        names = [models[0].name for mechanism, models in others.items() if mechanism not in assumed]
        yield f"The data can't confirm this assumption. For a sensitivity analysis, add the models {listed(names)}."
    if Mechanism.ANSWER in assumed:
        yield (
            "How much response depends on the answer is identified only by the normality of the outcome, "
            "so skewness can pass for nonresponse bias."
        )


def detail(study: Study, outcome: Outcome, case: Case) -> Iterator[Block]:
    if not _models(case):
        return

    def names(row: EstimateRow) -> list[str]:
        return ["Respondents", ""] if row.method == "cc" else [row.model, MODELS[row.model].mechanism]

    yield from paragraph(sentence(study, outcome, case), style="lead")
    adjusted = _rows(case)
    rows = [*filter(None, [adjusted[0].baseline]), *adjusted]
    named = [(joined(*names(row), by=": response depends on "), row) for row in rows]
    draw = partial(by_name, named, "The estimate under each model", tables.framing(study, outcome, case))
    yield Figure(("cluster_models", case.outcome, *case.by), draw)
    yield from tables.estimates_table(study, outcome, ["Model", "Response depends on"], rows, names)
    yield from tables.remarks(study, case, _models(case))
    for columns in _columns(study, case):
        yield from tables.breakdown(study, outcome, case, columns)
    chains = {model: values for model in _models(case) if "rhat" in (values := case.values(model))}
    yield from table(
        "The models' parameters and chains",
        ["Model", *_PARAMETERS, "R-hat", "Effective draws"],
        (
            [model, *(_three_digits(values.get(name)) for name in _PARAMETERS.values())]
            + [fixed(values.get("rhat")), whole(values.get("ess"))]
            for model, values in chains.items()
        ),
        "sigma2 and tau2 are the outcome's variances within and between clusters.",
        "omega2 is the variance of response between clusters. Delta ties the outcome to response; at 0 the data "
        "are missing at random."
        if any("delta" in values for values in chains.values())
        else "",
        "An R-hat near 1 means that the chains agree.",
    )
    for model in sorted(chains, key=lambda model: -chains[model].get("rhat", 0))[:MOST_TRACED]:
        yield tables.trace(study, outcome, case, model)


def overview(study: Study, outcome: Outcome) -> Iterator[Block]:
    """An outcome in many cells."""
    for columns in _columns(study, outcome.worst):
        yield from tables.cells_table(study, outcome, columns)
    least_certain = max(outcome.cases, key=_disagreement)
    if _disagreement(least_certain):
        place = study.place(least_certain.by)
        yield from paragraph(f"The models disagree most in {place}.", sentence(study, outcome, least_certain))


def _disagreement(case: Case) -> float:
    """The range of the models' means, in standard errors."""
    rows = [row for row in compared(case) if row.se > 0]
    values = [row.estimate for row in rows]
    return (max(values) - min(values)) / min(row.se for row in rows) if rows else 0.0


def _columns(study: Study, case: Case) -> Iterator[tables.Columns]:
    """Of as many tables as the models need."""
    models = _models(case)
    for start in range(0, len(models), MOST_COLUMNS):
        yield tables.model_columns(study, {model: model for model in models[start : start + MOST_COLUMNS]})


def _three_digits(value: float | None) -> str:
    return "" if value is None else format(float(f"{value:.3g}"), ",g")
