"""An entry of `regressions` against the data: its answers, terms and auxiliaries, checked once for the file."""

from dataclasses import dataclass, replace

import numpy as np

from ppmcli.analysis.prepare.answers import as_shares, check_values, choose_models, reported_values
from ppmcli.analysis.prepare.bounds import brackets_of
from ppmcli.analysis.prepare.checks import asked_cell_notes, refuse_final_weight
from ppmcli.analysis.prepare.entries import listed_entry
from ppmcli.analysis.prepare.frame_terms import complete_rows, frame_terms, known_for_nonrespondents
from ppmcli.analysis.prepare.phasing import Phasing, is_asked
from ppmcli.analysis.prepare.predictors import Predictors, Term
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.scope import Membership
from ppmcli.analysis.prepare.universe import universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.prepare.within import within_notes
from ppmcli.analysis.sections.population.opening import check_participants
from ppmcli.analysis.sections.regressions.where import meeting
from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import TILTING
from ppmcli.errors import InputError, Note, Problems, short_list
from ppmcli.spec.expressions import render
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.spec.regressions import RegressionSpec
from ppmcli.spec.terms import Product
from ppmcli.survey.regression import Family

DESIGN_IGNORED = (
    "The adjusted coefficients ignore the design: they are unweighted, and their intervals take no account of strata "
    "or clusters."
)


@dataclass(frozen=True)
class Regression:
    """Arrays have one element for each row of the file."""

    spec: RegressionSpec
    variable: Variable
    scope: Mask  # those whom it is about, less any that were dropped
    predictors: Predictors  # the terms, and then the auxiliaries, as far as nonrespondents have them
    terms: tuple[Term, ...]  # the model of interest
    papers: bool  # it has the papers' rows, by ML and Bayes
    phasing: Phasing | None  # where it has tilting's rows
    membership: Membership | None
    notes: tuple[Note, ...]

    @property
    def family(self) -> Family:
        return "logit" if self.spec.model == "logit" else "probit" if self.variable.proportion else "linear"


def resolve_regressions(data: Prepared) -> list[Regression]:
    problems, regressions = Problems(), []
    for index, spec in enumerate(data.spec.regressions):
        with problems.at(data.places("regressions", index)):
            regressions.append(_resolve(data, spec))
    problems.raise_any()
    return regressions


def _resolve(data: Prepared, spec: RegressionSpec) -> Regression:
    """Tilting and the papers' methods each need something. Where one lacks it, the other will do."""
    notes, methods = list[Note](), data.spec.methods
    entry = _entry(data, spec)
    who = universe(data, entry)
    y = reported_values(data, entry, who.asked, notes)
    own = meeting(data, spec, who.asked, ~np.isnan(y), notes)
    variable = _variable(data, spec.name, entry, y, own.asked, notes)
    interest, auxiliary = _products(data, spec)
    listed, scope, answered = data.predictors([*interest, *auxiliary]), variable.asked, variable.answered
    terms = listed.terms[: len(interest)]
    if data.spec.population:  # those without an answer count among the rest of the population
        check_participants(data, variable, listed)
        scope = scope & answered
    tilts, advice = TILTING in methods and not data.spec.population, "Add tilting to `methods`."
    if data.spec.population:
        advice = "Add the variables behind the weights to `terms` or `auxiliary`."
    papers = spec.model != "logit" and (
        "bayes" in methods or ("ml" in methods and data.spec.lambdas != ["uniform"])
    )
    known = known_for_nonrespondents(listed, scope, answered, notes)
    if papers and (lack := _papers_lack(known, terms, variable, own.conditions)):
        if not tilts:
            raise InputError(lack if data.spec.population else f"{lack} Or add tilting to `methods`.")
        papers = False
        notes.append(
            Note(
                Code.TILTING_ONLY, f"Only tilting adjusts this regression. For ML and Bayes rows too: {lack}"
            )
        )
    if data.spec.data.missing_predictors == "drop":
        scope = complete_rows(frame_terms(known, scope, data.unit_respondents, []), scope, answered, notes)
    try:
        refuse_final_weight(data, scope, answered)
    except InputError as error:
        if not papers:
            raise
        tilts, advice = False, " ".join(error.problems)
    if data.design and not tilts:
        notes.append(Note(Code.DESIGN_IGNORED, f"{DESIGN_IGNORED} {advice}"))
    phasing, conditions = None, (who.conditions + own.conditions) * tilts
    if tilts:
        data = replace(data, domains=())  # a coefficient is of a whole cell
        brackets = brackets_of(data, entry, variable.asked, variable.y)
        phasing = Phasing.of(data, listed, scope, answered, variable.y, brackets)
        notes += asked_cell_notes(data, scope, answered)
    notes += within_notes(data, answered)
    of_scope = known.without(phasing.telling) if phasing else known
    membership = Membership.of(data, conditions, of_scope) if tilts or data.design else None
    return Regression(spec, variable, scope, known, terms, papers, phasing, membership, tuple(notes))


def _papers_lack(
    known: Predictors, terms: tuple[Term, ...], variable: Variable, where: tuple[Floats, ...]
) -> str:
    """What the papers' methods lack, with its remedy. Empty if nothing."""
    if unknown := [":".join(term) for term in terms if term not in known.terms]:
        return (
            f"These terms are missing for nearly all nonrespondents: {short_list(unknown)}. Use variables that are "
            "known for the whole sample, or give their summaries in `population`."
        )
    if known.terms == terms:
        return (
            "The regression has no auxiliary that nonrespondents have. List in `auxiliary` a variable that is known "
            "for the whole sample, predicts the outcome, and is not in `terms`."
        )
    if any(
        is_asked(np.isnan(part), variable.asked & ~variable.answered, variable.answered) for part in where
    ):
        return "Its `where` can't be decided for many nonrespondents. Use variables that all of them have."
    return ""


def _entry(data: Prepared, spec: RegressionSpec) -> OutcomeSpec:
    """An entry of `outcomes` for the column says who was asked and who answered, and gives the default event."""
    entry = listed_entry(data, spec.outcome)
    if entry is None or entry.name.casefold() != spec.outcome.casefold():
        entry = OutcomeSpec.model_validate({"name": spec.outcome})
    named = entry.event if spec.event is None and not spec.is_linear else spec.event
    model = spec.model and ["normal" if spec.is_linear else "binary"]
    return entry.model_copy(update={"model": model, "event": named, "transform": "none"})


def _variable(
    data: Prepared, label: str, entry: OutcomeSpec, y: Floats, asked: Mask, notes: list[Note]
) -> Variable:
    y = np.where(asked, y, np.nan)
    models, event = choose_models(data, entry, y, notes)
    y = as_shares(data, entry.name, y, event)
    check_values(entry, models, y)
    return Variable(label, entry.name, y, asked, event)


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
    return interest, auxiliary
