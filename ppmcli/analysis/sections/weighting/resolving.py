"""The `weighting` section against the data: who responded, with what values, checked once for the file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ppmcli.analysis.cell import Units
from ppmcli.analysis.output import About, Output
from ppmcli.analysis.prepare.answers import as_shares, check_values, choose_models, reported_values
from ppmcli.analysis.prepare.bounds import brackets_of
from ppmcli.analysis.prepare.categories import as_categories
from ppmcli.analysis.prepare.checks import asked_cell_notes, refuse_final_weight
from ppmcli.analysis.prepare.entries import entry_for, listed_entry
from ppmcli.analysis.prepare.frame_terms import complete_rows, frame_terms, require_frame_terms
from ppmcli.analysis.prepare.outcomes import Outcome
from ppmcli.analysis.prepare.phasing import Phasing
from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Cell, Prepared
from ppmcli.analysis.prepare.scope import Membership
from ppmcli.analysis.prepare.statistics import with_further
from ppmcli.analysis.prepare.universe import universe
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.prepare.within import within_notes, within_of
from ppmcli.analysis.sections.weighting.calibrating import Calibrator
from ppmcli.analysis.sections.weighting.items import Skipping, skipped_statistics
from ppmcli.analysis.sections.weighting.known import Known
from ppmcli.analysis.sections.weighting.sets import Frame
from ppmcli.analysis.sections.weighting.totals import known_totals
from ppmcli.analysis.tables import By
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.catalog.models import MODELS
from ppmcli.engines.base import Streams
from ppmcli.errors import InputError, Note, Problems, counted, row_list, short_list
from ppmcli.spec.outcomes import OutcomeSpec
from ppmcli.spec.weighting import WeightingSpec
from ppmcli.survey.design.base import stratified_design
from ppmcli.survey.design.resampling import Resampling, resampling


@dataclass(frozen=True)
class Weighting:
    """Arrays have one element for each row of the file."""

    data: Prepared
    spec: WeightingSpec
    keys: tuple[Variable, ...]
    scope: Mask
    responded: Mask
    predictors: Predictors
    skipping: Mapping[str, Skipping]  # by question, for those that some respondents skipped
    replicates: Resampling  # of the whole design, so that all cells share them
    position: Ints  # of each row in `replicates`
    ids: Floats | None  # numbers or texts
    totals: Mapping[By, Known]  # of calibration, for each cell that has respondents
    known: Output
    own_outcomes: Sequence[Outcome]  # those that `outcomes` doesn't list

    @property
    def variables(self) -> list[Variable]:
        """With the answers of those who count as respondents here."""
        return [replace(key, y=np.where(self.responded, key.y, np.nan)) for key in self.keys]

    @cached_property
    def _membership(self) -> Membership | None:
        """One weight serves all outcomes, so only eligibility counts, and not to whom a question applies."""
        if not self.spec.has_cells:
            return None
        telling = Phasing.of(self.data, self.predictors, self.scope, self.responded).telling
        return Membership.of_units(self.data, (), self.predictors.without(telling))

    def frame(self, cell: Cell) -> Frame:
        rows = cell.rows[self.scope[cell.rows]]
        units = Units.of(self.data, cell, rows, self.keys, self.predictors, self._membership)
        base = self.replicates.take(self.position[rows])
        calibration, totals = self.spec.calibration, self.totals.get(cell.by)
        return Frame(
            spec=self.spec,
            units=replace(units, scope=None),
            eligibility=units.scope,
            by_names=self.data.spec.by,
            shared=_shared(self.data),
            responded=self.responded[rows],
            base_weight=base.weight,
            base=base.scaled(units.scope.probability) if units.scope else base,
            within=None if self.data.within is None else within_of(self.data, rows, self.predictors).factors,
            skipping={name: one.take(rows) for name, one in self.skipping.items()},
            ids=None if self.ids is None else self.ids[rows],
            calibrator=Calibrator(calibration, totals, self.spec.replicate_weights)
            if calibration and totals
            else None,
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
    spec, problems, known, keys = data.spec.weighting, Problems(), Output(), []
    assert spec is not None
    items = []
    terms_place = data.places(*(("weighting",) if spec.predictors else ()), "predictors")
    with problems.at(terms_place):
        predictors = _predictors(data, spec, known)
    for index, name in enumerate(spec.outcomes):
        with problems.at(data.places("weighting", "outcomes", index)):
            if any(data.columns[name] is data.columns[other] for other in spec.outcomes[:index]):
                raise InputError(f"'{name}' is listed twice. Remove one.")
            items.append(_key(data, name, known))
    for place, item in enumerate(items):
        with problems.at():
            notes: list[Note] = []
            items[place] = with_further(data, item, notes)
            keys += items[place].shares
            known.warn(About(item.label), notes)
    problems.raise_any()
    with problems.at(terms_place):
        of_frame, scope = _usable(data, spec, predictors, keys, known)
    problems.raise_any()
    with problems.at(data.places("weighting", "outcomes")):
        scope, responded = _respondents(data, keys, scope, known)
        refuse_final_weight(data, scope, responded)
        known.warn(About(), within_notes(data, responded))
    problems.raise_any()
    known.warn(About(), asked_cell_notes(data, scope, responded))
    design = data.design.whole if data.design else stratified_design(np.ones(np.count_nonzero(scope)))
    position = data.design.position if data.design else np.cumsum(scope) - 1
    replicates = resampling(design, Streams(data.spec.seed).child("weighting"), spec.max_replicates)
    ids = _ids(data, spec.id, scope, known) if spec.id else None
    notes = []
    totals = known_totals(data, spec.calibration, responded, notes) if spec.calibration else {}
    known.warn(About(), notes)
    skipping = {
        name: _skipping(data, key, predictors, responded)
        for name, key in {key.question: key for key in keys}.items()
        if skipped_statistics(key, responded)
    }
    return Weighting(
        data,
        spec,
        tuple(keys),
        scope,
        responded,
        of_frame,
        skipping,
        replicates,
        position,
        ids,
        totals,
        known,
        [
            _as_outcome(data, item, predictors, scope, responded)
            for item in items
            if item.label not in _shared(data)
        ],
    )


def _as_outcome(
    data: Prepared, item: Variable, predictors: Predictors, scope: Mask, responded: Mask
) -> Outcome:
    entry, scope = entry_for(data, item.label), scope & item.asked
    item = replace(item, y=np.where(responded, item.y, np.nan))
    phasing = Phasing.of(data, predictors, scope, item.answered)
    of_frame = predictors.without(phasing.telling)
    membership = Membership.of(data, universe(data, entry).conditions, of_frame)
    return Outcome(entry, item, {}, scope, of_frame, phasing, membership, ())


def _skipping(data: Prepared, key: Variable, predictors: Predictors, responded: Mask) -> Skipping:
    conditions = universe(data, entry_for(data, key.question)).conditions
    undecided = any(np.isnan(state[responded & key.asked]).any() for state in conditions)
    return Skipping(
        Phasing.of(
            data, predictors, responded & key.asked, key.answered, None if key.item else key.y, key.brackets
        ),
        tuple(np.where(responded, state, 1.0) for state in conditions if undecided),
    )


def _predictors(data: Prepared, spec: WeightingSpec, known: Output) -> Predictors:
    listed = data.products(spec.predictors or data.spec.predictors)
    used = [name for name in spec.outcomes if any(data.uses(product, name) for product in listed)]
    products = [product for product in listed if not any(data.uses(product, name) for name in used)]
    if not products and spec.has_cells:
        raise InputError(
            "Every predictor is an outcome of `weighting`. Name predictors that nonrespondents have too."
        )
    if used:
        message = f"These outcomes are left out of the predictors of the weighting cells: {short_list(used)}."
        known.warn(About(), [Note(Code.OUTCOME_AS_PREDICTOR, message)])
    return data.predictors(products)


def _usable(
    data: Prepared, spec: WeightingSpec, predictors: Predictors, keys: list[Variable], known: Output
) -> tuple[Predictors, Mask]:
    """The predictors that nonrespondents have too, and the rows that `missing_predictors` keeps."""
    (eligible, responded), notes = unit_response(data, keys), list[Note]()
    usable = (require_frame_terms if spec.has_cells else frame_terms)(predictors, eligible, responded, notes)
    if spec.has_cells and data.spec.data.missing_predictors == "drop":
        eligible = complete_rows(usable, eligible, responded, notes)
    known.warn(About(), notes)
    return usable, eligible


def _key(data: Prepared, name: str, known: Output) -> Variable:
    """Where `outcomes` has an entry of the same name, its `event`, `where` and `missing_when` hold here."""
    plain = OutcomeSpec.model_validate({"name": name})
    entry = listed_entry(data, name) or plain
    notes: list[Note] = []
    asked = universe(data, entry).asked
    y = reported_values(data, entry, asked, notes)
    reported = ~np.isnan(y)
    if not reported.any():
        raise InputError(f"No respondent has a value of '{name}'. Remove it, or check its missing codes.")
    check_values(plain, [], y)
    models, event = choose_models(data, entry, y, notes)
    variable = Variable(
        name, name, as_shares(data, name, y, event), asked, event, brackets=brackets_of(data, entry, asked, y)
    )
    if MODELS[models[0]].shares:
        y, categories = as_categories(data.columns[name], entry, y, notes)
        variable = replace(variable, y=y, categories=categories)
    # The other warnings advise keys that only an entry of `outcomes` has.
    known.warn(About(name), [note for note in notes if note.code is Code.NOT_APPLICABLE])
    if entry is plain and any(note.code is Code.EVENT_GUESSED for note in notes):
        message = (
            f"The outcome has two values, and the share of '{event}' is estimated. To choose, list it "
            "under `outcomes` too, with an `event`."
        )
        known.warn(About(name), [Note(Code.EVENT_GUESSED, message)])
    return variable


def _respondents(data: Prepared, keys: list[Variable], scope: Mask, known: Output) -> tuple[Mask, Mask]:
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
        known.warn(About(key.label), _item_notes(key, key.question in _shared(data), scope, responded))
    return scope, responded


def _item_notes(key: Variable, shared: bool, scope: Mask, responded: Mask) -> list[Note]:
    notes, reported = [], key.answered
    if skipped := int(np.count_nonzero(responded & key.asked & ~reported)):
        message = (
            f"The outcome is missing for {counted(skipped, 'unit respondent')}. The estimates predict their answers "
            "from those of the other respondents. The weights in weights.csv don't."
        )
        notes.append(Note(Code.ITEM_NONRESPONSE, message))
    if shared and (extra := int(np.count_nonzero(scope & ~responded & reported))):
        message = (
            f"The complete-case rows, which `bias` is measured from, include {counted(extra, 'row')} that "
            "`weighting` counts as nonrespondents."
        )
        notes.append(Note(Code.COMPLETE_CASES_DIFFER, message))
    return notes


def _ids(data: Prepared, name: str, scope: Mask, known: Output) -> Floats:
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
