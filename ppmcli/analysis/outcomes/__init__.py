"""The `outcomes` section: a task for each outcome and cell, and one more for each cluster model."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ppmcli.analysis.checks import refuse_large_export
from ppmcli.analysis.findings import About, Findings, Task, Work, lambda_text
from ppmcli.analysis.models import MODELS
from ppmcli.analysis.outcomes.fitting import analyse_cell
from ppmcli.analysis.outcomes.resolving import Outcome, resolve_outcomes
from ppmcli.analysis.outcomes.task import Question, Units
from ppmcli.analysis.prepared import Cell, Prepared


def plan(data: Prepared) -> Work:
    outcomes, known = resolve_outcomes(data), Findings()
    for outcome in outcomes:
        known.warn(About(outcome.label), outcome.notes)
        known.resolved[outcome.label] = {"model": list(outcome.models), "event": outcome.event}
    refuse_large_export(data, sum(len(own.lambdas) or 1 for item in outcomes for own in item.models.values()))
    size = len(data.cells) + np.count_nonzero(data.scope) / 1000
    return Work(
        _tasks(data, outcomes),
        sum(len(_groups(outcome)) for outcome in outcomes) * len(data.cells),
        sum(MODELS[name].seconds for outcome in outcomes for name in outcome.models) * size,
        [line for outcome in outcomes for line in _summary(outcome)],
        known,
        {"outcomes": outcomes},
    )


def units_of(data: Prepared, outcome: Outcome, cell: Cell) -> Units:
    rows = cell.rows[outcome.scope[cell.rows]]
    rows = data.design.in_psu_order(rows) if data.design else rows
    clustered = data.design and not all(MODELS[name].has_proxy for name in outcome.models)
    clusters = data.design.clusters(rows) if data.design and clustered else None
    return Units(
        rows,
        outcome.y[rows],
        outcome.predictors.take(rows),
        data.design_of(rows),
        clusters,
        data.domains_of(rows),
    )


def question_of(data: Prepared, outcome: Outcome) -> Question:
    return Question(
        label=outcome.label,
        column=outcome.spec.name,
        models=outcome.models,
        gamma=outcome.models.get("gamma"),
        transform=outcome.spec.transform,
        proportion=outcome.event is not None,
        benchmark=outcome.spec.benchmark,
        totals=data.has_weights,
        overstates_totals=outcome.overstates_totals,
        taxonomy=data.spec.taxonomy,
        keeps_curves=data.spec.output.report,
        keeps_imputations=data.spec.output.imputed is not None,
    )


def _groups(outcome: Outcome) -> list[list[str]]:
    """Proxy models are quick and share their estimators. The others are slow enough to run apart."""
    quick = [name for name in outcome.models if MODELS[name].has_proxy]
    return [quick] * bool(quick) + [[name] for name in outcome.models if name not in quick]


def _tasks(data: Prepared, outcomes: Sequence[Outcome]) -> Iterator[Task]:
    for outcome in outcomes:
        whole = question_of(data, outcome)
        questions = [whole.only(names, leads=index == 0) for index, names in enumerate(_groups(outcome))]
        for cell in data.cells:
            units, streams = units_of(data, outcome, cell), data.streams(cell, outcome.spec.name.casefold())
            for question in questions:
                yield partial(analyse_cell, question, cell.key, units, streams)


def _summary(outcome: Outcome) -> Iterator[str]:
    n, respondents = np.count_nonzero(outcome.scope), np.count_nonzero(outcome.scope & ~np.isnan(outcome.y))
    terms = ", ".join(":".join(term) for term in outcome.predictors.terms)
    event = "" if outcome.event is None else f" (share of {outcome.event})"
    yield f"{outcome.label}{event}: {respondents:,} of {n:,} responded; predictors {terms}"
    for name, settings in outcome.models.items():
        lambdas = f" at lambda {', '.join(map(lambda_text, settings.lambdas))}" * bool(settings.lambdas)
        yield f"  {name} model by {', '.join(settings.methods)}{lambdas}"
