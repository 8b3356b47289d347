"""Who was asked and who answered: for the survey as a whole, and for each outcome."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ppmcli.analysis.frame_terms import frame_terms
from ppmcli.analysis.outcomes.resolving import Outcome
from ppmcli.analysis.predictors import Predictors
from ppmcli.analysis.prepared import Prepared
from ppmcli.arrays import Mask
from ppmcli.data.factors import Factor

if TYPE_CHECKING:
    from ppmcli.analysis.weighting.resolving import Weighting

# A mean or total of fewer units than this would give their values away.
FEWEST_UNITS = 3


@dataclass(frozen=True)
class Item:
    """Arrays have one element for each row of the file."""

    label: str  # empty for unit response
    asked: Mask  # eligible units to which it applies, unit nonrespondents included
    answered: Mask
    predictors: Predictors


@dataclass(frozen=True)
class Roster:
    unit: Item | None  # None where the spec doesn't say who is a unit respondent
    items: Sequence[Item]  # those of `outcomes` come first


def make_roster(data: Prepared, outcomes: Sequence[Outcome], weighting: "Weighting | None") -> Roster:
    """Rows that a model drops for their missing predictors still count here."""
    items = [
        Item(outcome.label, data.asked(outcome.spec.name), ~np.isnan(outcome.y), outcome.predictors)
        for outcome in outcomes
    ]
    for name, predictors in _other_outcomes(data, weighting):
        if all(name.casefold() != item.label.casefold() for item in items):
            asked, answered = data.asked(name), ~np.isnan(data.answers(name))
            items.append(Item(name, asked, answered, frame_terms(predictors, asked, answered, [])))
    if data.spec.response:
        predictors = weighting.predictors if weighting else _frame_predictors(data, items)
        return Roster(Item("", data.scope, data.unit_respondents, predictors), items)
    if weighting:
        return Roster(Item("", *weighting.unit_response, weighting.predictors), items)
    return Roster(None, items)


def _other_outcomes(data: Prepared, weighting: "Weighting | None") -> Iterator[tuple[str, Predictors]]:
    if weighting:
        yield from ((name, weighting.predictors) for name in weighting.spec.outcomes)
    if error := data.spec.measurement_error:
        auxiliary = Factor(error.auxiliary, data.columns[error.auxiliary].values)
        products = data.products(error.covariates)
        covariates = replace(data, notes=[]).predictors(products)  # the section has given their warnings
        predictors = _joined([Predictors({auxiliary.name: auxiliary}, ((auxiliary.name,),)), covariates])
        yield from ((name, predictors) for name in error.measured)


def _frame_predictors(data: Prepared, items: Sequence[Item]) -> Predictors:
    """All the outcomes' predictors, but for those that unit nonrespondents lack: they are answers."""
    return frame_terms(_joined([item.predictors for item in items]), data.scope, data.unit_respondents, [])


def _joined(parts: Sequence[Predictors]) -> Predictors:
    """In an order that doesn't depend on the spec's."""
    factors = {name: factor for part in parts for name, factor in part.factors.items()}
    terms = sorted({term for part in parts for term in part.terms}, key=lambda term: (len(term), term))
    return Predictors(dict(sorted(factors.items(), key=lambda item: item[0].casefold())), tuple(terms))
