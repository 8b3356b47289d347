"""Counts of units that are totals of answers: who was asked, whose amount is 0, and who is in which level."""

import hashlib
from dataclasses import replace

import numpy as np

from ppmcli.analysis.prepare.entries import entry_for, narrowed
from ppmcli.analysis.prepare.phasing import is_asked
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import universe
from ppmcli.analysis.tallies import LEVELS, MAIN, RATES, Sheet, Subject, over_cells
from ppmcli.arrays import Mask
from ppmcli.catalog.models import MODELS
from ppmcli.spec.expressions import column_names, parse_condition
from ppmcli.spec.outcomes import OutcomeSpec


class Counts:
    def __init__(self, data: Prepared) -> None:
        self._data = data
        variables = {variable.question: variable for variable in reversed(data.variables)}
        self._answers = {data.columns[variable.column].name for variable in data.variables}
        self._took_part = data.unit_respondents
        if data.status is None and variables:
            self._took_part = np.any([variable.answered for variable in variables.values()], axis=0)
        self.sheets: list[Sheet] = []
        self.counted: dict[str, frozenset[str]] = {}
        entries = {
            model.name: narrowed(entry_for(data, model.outcome), model.where)
            for model in data.spec.regressions
        }
        entries |= {question: entry_for(data, question) for question in variables}
        self.without_zeros = frozenset(
            question
            for question, variable in variables.items()
            if any(MODELS[name].usable for name in entries[question].model or ()) and (variable.y == 0).any()
        )
        for question, entry in entries.items():
            if (decided := self._filtered(question, entry)) is not None:
                self._add(question, decided, question in variables)
            if question in self.without_zeros:
                self.counted.setdefault(question, frozenset())
                self._add(question, variables[question].answered, True)
        self._add_levels()

    def _filtered(self, question: str, entry: OutcomeSpec) -> Mask | None:
        """The units whose answers tell whether they were asked. None if the frame tells that of all."""
        data, who = self._data, universe(self._data, entry)
        if not who.conditions:
            return None
        names = column_names(parse_condition(entry.where)) if entry.where else []
        undecided = who.asked & np.isnan(who.conditions).any(axis=0)
        is_answer = (
            data.columns[entry.name].not_applicable is not None
            or any(data.columns[name].name in self._answers for name in names)
            or undecided.any()
            or data.columns[entry.name].missing[who.asked].sum() == 0  # no nonrespondent shows otherwise
        )
        if not is_answer:
            return None
        self.counted[question] = frozenset(names)
        return data.scope & ~undecided

    def _add(self, question: str, units: Mask, by_domain: bool) -> None:
        """Counts among the same units are taken for one quantity, since they may follow from each other."""
        subject = Subject(question, f"counts {hashlib.blake2b(units.tobytes()).hexdigest()}")
        y = np.where(units, 0.0, np.nan)
        for sheet in over_cells(self._data, subject, y, MAIN, by_domain=by_domain):
            self.sheets.append(sheet if sheet.by or not self._data.spec.by else replace(sheet, part=RATES))

    def _add_levels(self) -> None:
        data, took_part = self._data, self._took_part
        for domain in data.domains:
            is_outcome = data.columns[domain.name].name in self._answers
            if is_outcome or is_asked(~domain.inside, data.scope & ~took_part, took_part):
                subject, y = Subject("", f"levels of {domain.name}"), np.where(domain.inside, 0.0, np.nan)
                self.sheets += over_cells(data, subject, y, LEVELS + domain.name, by_domain=False)
