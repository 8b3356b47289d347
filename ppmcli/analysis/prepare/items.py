"""Who was asked and who answered: for the survey as a whole, and for each outcome."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.prepare.entries import entry_for
from ppmcli.analysis.prepare.frame_terms import frame_terms
from ppmcli.analysis.prepare.outcomes import Outcome
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import universe
from ppmcli.arrays import Mask


@dataclass(frozen=True)
class Item:
    """Arrays have one element for each row of the file. Rows that a model drops still count here."""

    label: str  # empty for unit response
    asked: Mask  # eligible units to which it applies, unit nonrespondents included
    answered: Mask
    predictors: Predictors
    outcome: Outcome | None = None  # for an entry of `outcomes`


def plain_item(data: Prepared, name: str, predictors: Predictors) -> Item:
    """Of a column that no entry of `outcomes` describes."""
    asked, answered = universe(data, entry_for(data, name)).asked, ~np.isnan(data.answers(name))
    return Item(name, asked, asked & answered, frame_terms(predictors, asked, answered, []))


def unit_item(data: Prepared, items: Sequence[Item]) -> Item | None:
    """On all the items' predictors, but for those that unit nonrespondents lack: they are answers."""
    if not data.spec.response:
        return None
    parts = [item.predictors for item in items] or [data.predictors(data.products(data.spec.predictors))]
    predictors = joined(parts)
    return Item(
        "", data.scope, data.unit_respondents, frame_terms(predictors, data.scope, data.unit_respondents, [])
    )


def joined(parts: Sequence[Predictors]) -> Predictors:
    """In an order that doesn't depend on the spec's."""
    factors = {name: factor for part in parts for name, factor in part.factors.items()}
    terms = sorted({term for part in parts for term in part.terms}, key=lambda term: (len(term), term))
    return Predictors(dict(sorted(factors.items(), key=lambda item: item[0].casefold())), tuple(terms))
