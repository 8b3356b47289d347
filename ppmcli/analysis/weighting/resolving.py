"""The `weighting` section against the data: who responded, with what values, checked once for the file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ppmcli.analysis.asking import listed_entry, universe
from ppmcli.analysis.cell import Units
from ppmcli.analysis.checks import refuse_final_weight
from ppmcli.analysis.coverage import complete_rows
from ppmcli.analysis.findings import About, Findings
from ppmcli.analysis.frame_terms import require_frame_terms
from ppmcli.analysis.predictors import Predictors
from ppmcli.analysis.prepared import Cell, Prepared
from ppmcli.analysis.variable import (
    Variable,
    as_shares,
    check_values,
    choose_models,
    reported_values,
)
from ppmcli.analysis.weighting.sets import Frame
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.engines.base import Streams
from ppmcli.errors import InputError, Note, Problems, counted, row_list, short_list
from ppmcli.spec.outcomes import Event, OutcomeSpec
from ppmcli.spec.weighting import WeightingSpec
from ppmcli.survey.design import stratified_design
from ppmcli.survey.resampling import Resampling, resampling

MOST_CATEGORIES = 30


@dataclass(frozen=True)
class Weighting:
    """Arrays have one element for each row of the file."""

    data: Prepared
    spec: WeightingSpec
    keys: tuple[Variable, ...]
    scope: Mask
    responded: Mask
    predictors: Predictors
    replicates: Resampling  # of the whole design, so that all cells share them
    position: Ints  # of each row in `replicates`
    ids: Floats | None  # numbers or texts
    known: Findings

    def frame(self, cell: Cell) -> Frame:
        rows = cell.rows[self.scope[cell.rows]]
        return Frame(
            self.spec,
            Units.of(self.data, cell, rows, self.keys, self.predictors),
            self.data.spec.by,
            _shared(self.data),
            self.responded[rows],
            self.replicates.take(self.position[rows]),
            None if self.ids is None else self.ids[rows],
        )


def unit_response(data: Prepared, keys: Sequence[Variable]) -> tuple[Mask, Mask]:
    """The eligible units and the respondents: as `response` says, or else those who skipped no outcome."""
    if data.status is not None:
        return data.scope, data.unit_respondents
    asked = np.any([key.asked for key in keys], axis=0)
    return asked, asked & ~np.any([key.asked & ~key.answered for key in keys], axis=0)


def _shared(data: Prepared) -> set[str]:
    error = data.spec.measurement_error
    return {*data.spec.outcome_labels, *(error.measured if error else ())}


def resolve(data: Prepared) -> Weighting:
    """Raises one InputError with all the section's problems."""
    spec, problems, known, keys = data.spec.weighting, Problems(), Findings(), []
    assert spec is not None
    terms_place = data.places(*(("weighting",) if spec.predictors else ()), "predictors")
    with problems.at(terms_place):
        predictors = _predictors(data, spec, known)
    for index, name in enumerate(spec.outcomes):
        with problems.at(data.places("weighting", "outcomes", index)):
            if any(data.columns[name] is data.columns[other] for other in spec.outcomes[:index]):
                raise InputError(f"'{name}' is listed twice. Remove one.")
            keys += _keys(data, name, known)
    problems.raise_any()
    with problems.at(terms_place):
        predictors, scope = _usable(data, predictors, keys, known)
    problems.raise_any()
    with problems.at(data.places("weighting", "outcomes")):
        scope, responded = _respondents(data, keys, scope, known)
        refuse_final_weight(data, scope, responded)
    problems.raise_any()
    design = data.design.whole if data.design else stratified_design(np.ones(np.count_nonzero(scope)))
    position = data.design.position if data.design else np.cumsum(scope) - 1
    replicates = resampling(design, Streams(data.spec.seed).child("weighting"), spec.max_replicates)
    ids = _ids(data, spec.id, scope, known) if spec.id else None
    return Weighting(data, spec, tuple(keys), scope, responded, predictors, replicates, position, ids, known)


def _predictors(data: Prepared, spec: WeightingSpec, known: Findings) -> Predictors:
    listed = data.products(spec.predictors or data.spec.predictors)
    used = [name for name in spec.outcomes if any(data.uses(product, name) for product in listed)]
    products = [product for product in listed if not any(data.uses(product, name) for name in used)]
    if not products:
        raise InputError(
            "Every predictor is an outcome of `weighting`. Name predictors that nonrespondents have too."
        )
    if used:
        message = f"These outcomes are left out of the predictors of the weighting cells: {short_list(used)}."
        known.warn(About(), [Note(Code.OUTCOME_AS_PREDICTOR, message)])
    return data.predictors(products)


def _usable(
    data: Prepared, predictors: Predictors, keys: list[Variable], known: Findings
) -> tuple[Predictors, Mask]:
    """The predictors that nonrespondents have too, and the rows that `missing_predictors` keeps."""
    (eligible, responded), notes = unit_response(data, keys), list[Note]()
    usable = require_frame_terms(predictors, eligible, responded, notes)
    if data.spec.data.missing_predictors == "drop":
        eligible = complete_rows(usable, eligible, responded, notes)
    known.warn(About(), notes)
    return usable, eligible


def _keys(data: Prepared, name: str, known: Findings) -> list[Variable]:
    """One for a number or a proportion, and one for each level of a column with more categories.

    Where `outcomes` has an entry of the same name, its `event`, `where` and `missing_when` hold here.
    """
    plain = OutcomeSpec.model_validate({"name": name})
    entry = listed_entry(data, name) or plain
    notes: list[Note] = []
    asked = universe(data, entry).asked
    y = reported_values(data, entry, asked, notes)
    reported = ~np.isnan(y)
    if not reported.any():
        raise InputError(f"No respondent has a value of '{name}'. Remove it, or check its missing codes.")
    check_values(plain, [], y)
    events: dict[str, Event | None]
    if entry is plain and _has_categories(data, name, y):
        events = {f"{name}={level}": level for level in _levels(data, name, reported)}
    else:
        events = {name: choose_models(data, entry, y, notes)[1]}
    # The other warnings advise keys that only an entry of `outcomes` has.
    known.warn(About(name), [note for note in notes if note.code is Code.NOT_APPLICABLE])
    if entry is plain and any(note.code is Code.EVENT_GUESSED for note in notes):
        message = (
            f"The outcome has two values, and the share of '{events[name]}' is estimated. To choose, list it "
            "under `outcomes` too, with an `event`."
        )
        known.warn(About(name), [Note(Code.EVENT_GUESSED, message)])
    return [
        Variable(label, name, as_shares(data, name, y, event), asked, event)
        for label, event in events.items()
    ]


def _has_categories(data: Prepared, name: str, y: Floats) -> bool:
    column, reported = data.columns[name], ~np.isnan(y)
    if len(np.unique(y[reported])) <= 2:
        return False
    if data.is_categorical(name):
        return True
    return bool(column.value_labels) and set(column.categories(reported)[1]) <= set(column.value_labels)


def _levels(data: Prepared, name: str, reported: Mask) -> tuple[str, ...]:
    levels = data.columns[name].categories(reported)[1]
    if len(levels) > MOST_CATEGORIES:
        raise InputError(
            f"'{name}' has {len(levels):,} categories, over the limit of {MOST_CATEGORIES}. Group them, "
            "or if it holds amounts, list it in `data.numeric`."
        )
    return levels


def _respondents(data: Prepared, keys: list[Variable], scope: Mask, known: Findings) -> tuple[Mask, Mask]:
    """The eligible units, and those of them that responded."""
    reported = np.array([~np.isnan(key.y) for key in keys])
    responded = scope & unit_response(data, keys)[1]
    if partial := int(np.count_nonzero(scope & ~responded & reported.any(axis=0))):
        message = (
            f"Only some of the outcomes of `weighting` are reported in {counted(partial, 'row')}, which count "
            "as nonrespondents there. To keep them, say who responded in a `response` section."
        )
        known.warn(About(), [Note(Code.PARTIAL_RESPONSE, message)])
    if not responded.any():
        raise InputError(
            "No row has all of these outcomes, so nobody counts as a respondent. List fewer, mark those not "
            "asked in `data.not_applicable`, or say who responded in a `response` section."
        )
    for key in keys:
        known.warn(About(key.label), _item_notes(key, key.label in _shared(data), scope, responded))
    return scope, responded


def _item_notes(key: Variable, shared: bool, scope: Mask, responded: Mask) -> list[Note]:
    notes, reported = [], key.answered
    if skipped := int(np.count_nonzero(responded & key.asked & ~reported)):
        message = (
            f"The outcome is missing for {counted(skipped, 'unit respondent')}. Weighting cells don't adjust for "
            "that: the mean is of those who answered, and the total gives that mean to the others."
        )
        notes.append(Note(Code.ITEM_NONRESPONSE, message))
    if shared and (extra := int(np.count_nonzero(scope & ~responded & reported))):
        message = (
            f"The complete-case rows, which `bias` is measured from, include {counted(extra, 'row')} that "
            "`weighting` counts as nonrespondents."
        )
        notes.append(Note(Code.COMPLETE_CASES_DIFFER, message))
    return notes


def _ids(data: Prepared, name: str, scope: Mask, known: Findings) -> Floats:
    column = data.columns[name]
    _, position, repeats = np.unique(column.values[scope], return_inverse=True, return_counts=True)
    doubtful = column.missing[scope] | (repeats[position] > 1)
    if doubtful.any():
        message = (
            f"The identifier '{name}' is missing or repeats in {row_list(np.flatnonzero(scope)[doubtful])}. "
            "Match weights.csv to the data by its column `row`."
        )
        known.warn(About(), [Note(Code.ID_NOT_UNIQUE, message)])
    if not (column.is_text or column.spellings):
        return column.values
    codes, levels = column.categories()
    return np.array([*levels, ""], dtype=object)[codes]
