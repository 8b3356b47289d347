"""Which columns the completed file fills, in what order, and whether their rules can hold together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ppmcli.analysis.prepare.answers import FEW_VALUES
from ppmcli.analysis.prepare.outcomes import Outcome
from ppmcli.analysis.prepare.phase_terms import phases_of
from ppmcli.analysis.prepare.phasing import is_asked
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.universe import gave_brackets
from ppmcli.analysis.sections.completed.records import BRACKETED, LIKE_BRACKETED, Field, Records
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.column import Column
from ppmcli.data.evaluation import Evaluator
from ppmcli.data.identifiers import names_of, rows_of_some, unit_numbers
from ppmcli.engines.tilting.prediction import has_long_tail
from ppmcli.errors import InputError, Problems, row_list
from ppmcli.spec import limits
from ppmcli.spec.expressions import column_names, parse_condition
from ppmcli.spec.terms import product_columns

AGREEING_KEYS = ("where", "missing_when", "bounds", "same_within")


def units_within(data: Prepared, outcome: Outcome) -> Ints | None:
    """A number for each unit of `same_within`. A row that has none is a unit of its own."""
    if not outcome.spec.same_within:
        return None
    columns = [data.columns[name] for name in outcome.spec.same_within]
    unit, rows = unit_numbers(columns), np.flatnonzero(outcome.variable.answered)
    is_alone = np.any([column.missing for column in columns], axis=0)
    unit = np.unique(np.where(is_alone, -1 - np.arange(len(unit)), unit), return_inverse=True)[1]
    answers, one = data.columns[outcome.spec.name].values[rows], np.zeros(len(unit))
    one[unit[rows]] = answers
    if (faulty := rows[answers != one[unit[rows]]]).size:
        raise InputError(
            f"The answers to '{outcome.spec.name}' differ within the same {names_of(columns)}, for "
            f"{rows_of_some(unit, faulty)}. Correct the file, list more columns that tell the units apart, or "
            "remove this key."
        )
    return unit


def _ceiling(outcome: Outcome) -> float:
    variable, top_code = outcome.variable, outcome.spec.top_code
    if top_code is not None:
        return top_code
    return np.inf if variable.proportion or variable.categories else variable.limits[1]


def _is_skewed(y: Floats, weight: Floats) -> bool:
    return bool(y.any() and y.min() >= 0) and has_long_tail(y, weight)


def _bracketing(outcome: Outcome) -> Ints | None:
    """As tilting has it: who has a bracket in place of an answer, and who is taken to resemble those alone."""
    if (brackets := outcome.variable.own_brackets) is None:
        return None
    kinds = np.where(brackets.telling & ~outcome.variable.answered, BRACKETED, 0)
    for phase in phases_of(outcome.phasing, 1.0 * outcome.scope, None)[0]:
        if phase.like is not None and phase.like.bounds is not None:
            kinds[phase.absent & (kinds == 0)] = LIKE_BRACKETED
    return kinds


class Resolver:
    """Columns go by the files' spellings."""

    def __init__(self, data: Prepared, outcomes: Sequence[Outcome]) -> None:
        self.data, self.outcomes, self._recipes = data, outcomes, data.lineage.recipes
        self.behind = data.lineage.behind
        self._spelled = {name: column.name for name, column in data.columns.items()}
        self._columns = {**data.lineage.inputs, **{one.name: one for one in data.columns.values()}}
        self.entries: dict[str, list[Outcome]] = {}
        for outcome in outcomes:
            self.entries.setdefault(self._spelled[outcome.spec.name], []).append(outcome)
        self._within = [name for name in [data.spec.design and data.spec.design.within_weight] if name]
        self._answers = {*self.entries, *(self._spelled[name] for name in self._within)}
        self.weight = 1.0 * data.scope
        if data.design:
            self.weight[data.scope] = data.design.weight(np.flatnonzero(data.scope))
        self._has_gaps = cache(self._may_have_gaps)

    def records(self) -> Records:
        """Raises InputError for outcomes that can't be imputed together."""
        data, spec, problems = self.data, self.data.spec, Problems()
        filters = [name for entries in self.entries.values() for name in self._filters(entries[0])]
        written = [*(one.spec.name for one in self.outcomes), *filters]
        written += [ratio.denominator for ratio in spec.ratios] + self._within
        written = [name for name in written if self._has_gaps(self._spelled[name])]
        filled = {self._spelled[name] for name in written} | set(self._lost_predictors())
        lacking = data.scope & ~np.any([one.variable.answered for one in self.outcomes], axis=0)
        stated = [
            name
            for name in spec.domains
            if is_asked(data.columns[name].missing, lacking, data.scope & ~lacking)
        ]
        ends = {end for name in self.entries for end in self._bounds(name) if isinstance(end, str)}
        filled, derived = self._with_inputs(filled, ends | {self._spelled[name] for name in spec.domains})
        written += [name for name in spec.domains if name in stated or self._spelled[name] in filled]
        titles = {self._spelled[name]: name for name in reversed(written)}

        rules = {name: self._rule_columns(name, name in derived) for name in sorted(filled | set(titles))}
        fields: dict[str, Field] = {}
        for name in self._in_order(rules):
            parents = [fields[other] for other in sorted(rules[name]) if other in fields]
            index = self.outcomes.index(self.entries[name][0]) if name in self.entries else None
            with problems.at(
                data.places(*(("output", "completed") if index is None else ("outcomes", index)))
            ):
                fields[name] = self._field(
                    name, titles.get(name, ""), parents, name in derived, name in filled
                )
                self._check(fields[name], parents)
        problems.raise_any()
        for field in reversed(fields.values()):  # an answer shows that its filter was asked too
            for name in self._filters(self.entries[field.name][0]) if field.name in self.entries else ():
                if (earlier := fields.get(self._spelled[name])) is not None:
                    earlier.proven[field.proven & np.isnan(field.asked) & earlier.open] = True
        fixed = {name: self._columns[name] for name in sorted(set().union(*rules.values()) - set(fields))}
        records = Records(list(fields.values()), fixed, self._spelled)
        self._check_shared_bounds(records)
        return records

    def _may_have_gaps(self, name: str) -> bool:
        column = self._columns[name]
        known = self.data.unit_respondents & (
            False if column.not_applicable is None else column.not_applicable
        )
        lacks = (column.missing & self.data.scope & ~known).any()
        return bool(lacks or {name, *self.behind(name)} & self._answers)

    def _filters(self, outcome: Outcome) -> list[str]:
        return list(column_names(parse_condition(outcome.spec.where))) if outcome.spec.where else []

    def _bounds(self, name: str) -> tuple[float | str, float | str]:
        bounds = self.entries[name][0].spec.bounds if name in self.entries else None
        low, high = (
            self._spelled[end] if isinstance(end, str) else end for end in bounds or (-np.inf, np.inf)
        )
        return low, high

    def _lost_predictors(self) -> Iterator[str]:
        """Those that tend to be skipped along with an outcome. Marking their gaps would not predict it."""
        data = self.data
        takes_part = data.unit_respondents & np.any([one.variable.answered for one in self.outcomes], axis=0)
        for outcome in self.outcomes:
            answered = outcome.variable.answered
            skipped = takes_part & outcome.scope & ~answered
            products = data.products(outcome.spec.predictors or data.spec.predictors)
            for name in {name for product in products for name in product_columns(product)}:
                if is_asked(data.columns[name].missing, skipped, answered):
                    yield self._spelled[name]

    def _with_inputs(self, filled: set[str], dependent: set[str]) -> tuple[set[str], set[str]]:
        """The columns to fill, and those of them that are worked out again.

        A derived column is imputed as it stands, unless it has an input that is filled or that another one has
        too. The `dependent` columns are filled only if they are derived from one that is.
        """
        while True:
            reach = {name: self.behind(name, filled) for name in sorted(filled | dependent)}
            derived = {name for name, inputs in reach.items() if inputs & filled}
            more = derived.union(*(self._recipes[name].inputs.values() for name in derived))
            more = {name for name in more - filled if self._has_gaps(name) or self.behind(name) & filled}
            if not more:
                reached = [one for name in filled for one in reach[name] - filled if self._has_gaps(one)]
                shared = {name for name in reached if reached.count(name) > 1}
                more = shared.difference(*map(self.behind, shared))
            if not more:
                return filled, derived
            filled = filled | more

    def _rule_columns(self, name: str, is_derived: bool) -> set[str]:
        names = set(self._recipes[name].inputs.values() if is_derived else ())
        if name in self.entries:
            names |= {self._spelled[other] for other in self._filters(self.entries[name][0])}
        return names | {end for end in self._bounds(name) if isinstance(end, str)}

    def _in_order(self, rules: dict[str, set[str]]) -> list[str]:
        try:
            graph = {name: sorted(used & set(rules)) for name, used in rules.items()}
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            first, *others = (f"'{name}'" for name in reversed(error.args[1]))
            raise InputError(
                f"{self.data.places('output', 'completed')}: The outcomes can't be imputed together, since {first} "
                f"rests on {', which rests on '.join(others)}. Change a `where`, a bound or a derived column, so "
                "that one of them comes first."
            ) from None

    def _field(self, name: str, title: str, parents: Sequence[Field], is_derived: bool, fills: bool) -> Field:
        data, given = self.data, self._given(name)
        uses = frozenset(one.name for one in parents).union(*(one.uses for one in parents))
        count = len(np.unique(given.values[data.scope & ~given.missing]))
        is_category = given.is_text or name in map(data.source.find, data.spec.data.categorical)
        is_category |= not fills or 2 < count <= len(given.value_labels)
        field = Field(given, title, 1.0 * data.scope, ~given.missing, uses, fills=fills)
        if entries := self.entries.get(name):
            spec = entries[0].spec
            for key in (
                key
                for key in AGREEING_KEYS
                for one in entries
                if getattr(one.spec, key) != getattr(spec, key)
            ):
                raise InputError(
                    f"'{spec.name}' is listed again with another `{key}`, so the two can't be imputed together: the "
                    "completed file has one column for both. Give them the same, or remove one."
                )
            is_category = all(
                one.variable.categories or (one.variable.proportion and is_category) for one in entries
            )
            proven = field.proven | (gave_brackets(data, spec) & entries[0].variable.asked)
            field = replace(
                field,
                asked=self._asked(entries[0], proven, parents),
                proven=proven,
                where=parse_condition(spec.where) if spec.where else None,
                bounds=self._bounds(name),
                ceiling=min(_ceiling(one) for one in entries),
                unit=units_within(data, entries[0]),
                bracketing=None if uses.intersection(self._bounds(name)) else _bracketing(entries[0]),
            )
        answers = given.values[self._donors(given)]
        is_amount = count > FEW_VALUES and not (is_category or given.is_text or given.spellings)
        return replace(
            field,
            recipe=self._recipes[name] if is_derived else None,
            is_category=is_category and 2 < count <= limits.CATEGORIES,
            is_skewed=is_amount and _is_skewed(answers, self.weight[self._donors(given)]),
        )

    def _donors(self, given: Column) -> Mask:
        return self.data.unit_respondents & ~given.missing & (self.weight > 0)

    def _given(self, name: str) -> Column:
        """What a unit nonrespondent has in an outcome, or in what alone makes one, is no answer."""
        data, column = self.data, self._columns[name]
        kept = data.scope
        if {name, *self.behind(name)} & self._answers:
            kept = data.unit_respondents
        for other in self.entries:
            if name in self.behind(other) and not self.behind(other) & set(self.entries):
                kept = kept & (data.unit_respondents | self._columns[other].missing)
        given = column.take(np.where(kept, np.arange(len(kept)), -1))
        if name in self.entries:
            given.values[~self.entries[name][0].variable.answered] = np.nan
        return replace(given, doubtful_gaps={})

    def _asked(self, outcome: Outcome, proven: Mask, parents: Sequence[Field]) -> Floats:
        if not outcome.spec.where:
            return 1.0 * self.data.scope
        fields = {one.name: one for one in parents}
        columns, pending = {}, np.zeros(len(proven), dtype=bool)
        for name in self._filters(outcome):
            field = fields.get(self._spelled[name])
            columns[name] = field.given if field else self.data.columns[name]
            pending |= field.open if field else False
        holds = Evaluator(columns, len(pending)).condition(parse_condition(outcome.spec.where))
        holds = np.where(pending, np.where(self.data.unit_respondents, holds, np.nan), np.nan_to_num(holds))
        return np.where(self.data.scope, np.where(proven & (holds == 0), 1.0, holds), 0.0)

    def _check(self, field: Field, parents: Sequence[Field]) -> None:
        name = f"'{field.title or field.name}'"
        if field.recipe is None:
            if field.open.any() and not self._donors(field.given).any():
                raise InputError(
                    f"No respondent of some weight has {name}, so it can't be imputed. Remove it."
                )
            return
        for other in (other for other in parents if other.name in field.recipe.inputs.values()):
            cause = f"{name} and '{other.name}' can't be imputed together, since the first is derived from the second"
            rows = np.flatnonzero(~field.given.missing & other.open)
            if other.name in field.recipe.tested and rows.size:
                raise InputError(
                    f"{cause} and has a value where that is missing ({row_list(rows)}). Derive it without asking "
                    "for gaps, as in if(works == 1, wage, 0), or remove one of the two."
                )
            is_marked = field.name in self.entries and self.entries[field.name][0].spec.missing_when
            marked = field.open & self.data.unit_respondents & ~self._columns[field.name].missing
            if is_marked and marked.any():
                raise InputError(f"{cause} and has a `missing_when` of its own. Move that to the second.")
            if field.unit is not None and not np.array_equal(field.unit, np.asarray(other.unit)):
                raise InputError(f"{cause}. Make the second an outcome with the same `same_within`.")

    def _check_shared_bounds(self, records: Records) -> None:
        for field in (field for field in records.fields if field.unit is not None):
            rows = np.flatnonzero(self.data.scope)
            low, high = records.bounds(field, rows)
            if (faulty := rows[(low > high) | records.is_outside(field, rows)]).size:
                assert field.unit is not None
                index = self.outcomes.index(self.entries[field.name][0])
                raise InputError(
                    f"{self.data.places('outcomes', index, 'same_within')}: No value of '{field.title}' agrees with "
                    f"the `bounds` and answers of all rows, for {rows_of_some(field.unit, faulty)}. Correct the file."
                )


def took_part(data: Prepared, records: Records, outcomes: Sequence[Outcome]) -> Mask:
    """Without `response`, a unit nonrespondent is a row that lacks every asked column."""
    if data.status is not None:
        return data.unit_respondents
    titles = {outcome.spec.name for outcome in outcomes}
    fields = [field for field in records.fields if field.title in titles]
    some = np.any([~field.given.missing | field.skipped for field in fields], axis=0)
    some |= ~np.any([field.open for field in fields], axis=0)
    rest, answered = data.scope & ~some, data.scope & some
    factors = (factor.values for one in outcomes for factor in one.phasing.predictors.factors.values())
    for lacks in map(np.isnan, [*factors, *records.values.values()]):
        if is_asked(lacks, rest, answered) and lacks[rest].mean() - lacks[answered].mean() > 0.5:
            some = some | ~lacks
    for end in (end for field in fields for end in field.bounds if isinstance(end, str)):
        some = some | ~records.columns[end].missing
    return data.scope & some
