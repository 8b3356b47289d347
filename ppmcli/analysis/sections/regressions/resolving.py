"""An entry of `regressions` against the data: its answers, terms and auxiliaries, checked once for the file."""

from dataclasses import dataclass

from ppmcli.analysis.prepare.answers import as_shares, check_values, choose_models, reported_values
from ppmcli.analysis.prepare.frame_terms import complete_rows, known_for_nonrespondents
from ppmcli.analysis.prepare.predictors import Predictors, Term
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import listed_entry, universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.sections.population.opening import check_participants
from ppmcli.arrays import Mask
from ppmcli.catalog.codes import Code
from ppmcli.errors import InputError, Note, Problems, short_list
from ppmcli.spec.expressions import render
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.spec.regressions import RegressionSpec
from ppmcli.spec.terms import Product

DESIGN_IGNORED = Note(
    Code.DESIGN_IGNORED,
    "The coefficients ignore the design: they are unweighted, and their intervals take no account of strata or "
    "clusters. Add the variables behind the weights to `terms` or `auxiliary`.",
)


@dataclass(frozen=True)
class Regression:
    """Arrays have one element for each row of the file."""

    variable: Variable
    scope: Mask  # those who were asked, less any that were dropped
    predictors: Predictors  # the terms, and then the auxiliaries
    terms: tuple[Term, ...]  # the model of interest
    notes: tuple[Note, ...]


def resolve_regressions(data: Prepared) -> list[Regression]:
    problems, regressions = Problems(), []
    for index, spec in enumerate(data.spec.regressions):
        with problems.at(data.places("regressions", index)):
            regressions.append(_resolve(data, spec))
    problems.raise_any()
    return regressions


def _resolve(data: Prepared, spec: RegressionSpec) -> Regression:
    notes = [DESIGN_IGNORED] if data.design else []
    variable = _variable(data, spec, notes)
    interest, auxiliary = _products(data, spec)
    predictors, scope = data.predictors([*interest, *auxiliary]), variable.asked
    terms = predictors.terms[: len(interest)]
    if data.spec.population:  # those without an answer count among the rest of the population
        check_participants(data, variable, predictors)
        scope = scope & variable.answered
    predictors = known_for_nonrespondents(predictors, scope, variable.answered, notes)
    if unknown := [":".join(term) for term in terms if term not in predictors.terms]:
        raise InputError(
            f"These terms are missing for nearly all nonrespondents: {short_list(unknown)}. Use variables that are "
            "known for the whole sample, or give their summaries in `population`."
        )
    if predictors.terms == terms:
        raise InputError(
            "The auxiliaries are missing for nearly all nonrespondents. Use variables that are known for the whole "
            "sample, such as the frame's."
        )
    if data.spec.data.missing_predictors == "drop":
        scope = complete_rows(predictors, scope, variable.answered, notes)
    return Regression(variable, scope, predictors, terms, tuple(notes))


def _variable(data: Prepared, spec: RegressionSpec, notes: list[Note]) -> Variable:
    """An entry of `outcomes` for the column says who was asked and who answered, and gives the default event."""
    entry = listed_entry(data, spec.outcome)
    if entry is None or entry.name.casefold() != spec.outcome.casefold():
        entry = OutcomeSpec.model_validate({"name": spec.outcome})
    named = entry.event if spec.event is None and spec.model != "normal" else spec.event
    entry = entry.model_copy(
        update={"model": spec.model and [spec.model], "event": named, "transform": "none"}
    )
    asked = universe(data, entry).asked
    y = reported_values(data, entry, asked, notes)
    models, event = choose_models(data, entry, y, notes)
    y = as_shares(data, entry.name, y, event)
    check_values(entry, models, y)
    return Variable(spec.name, entry.name, y, asked, event)


def _products(data: Prepared, spec: RegressionSpec) -> tuple[list[Product], list[Product]]:
    """The terms of interest, and the auxiliaries that are not among them."""
    interest, listed = data.products(spec.terms), data.products(spec.auxiliary or [])
    if circular := [product for product in (*interest, *listed) if data.uses(product, spec.outcome)]:
        raise InputError(
            f"'{spec.outcome}' can't explain itself. Remove '{':'.join(map(render, circular[0]))}'."
        )
    auxiliary = [
        product
        for product in listed or data.products(data.spec.predictors)
        if product not in interest and not data.uses(product, spec.outcome)
    ]
    if not auxiliary:
        raise InputError(
            "The regression has no auxiliary. List in `auxiliary` at least one variable that predicts the outcome "
            "and is not in `terms`."
        )
    return interest, auxiliary
