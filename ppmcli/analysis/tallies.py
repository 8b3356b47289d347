"""What disclosure control needs to know of each figure: whose answers it adds up, and under which weights.

A task makes its sheets beside its estimates. The audit reads them and drops them, so no writer sees one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.prepare.prepared import Prepared
from ppmcli.analysis.prepare.variable import Variable
from ppmcli.analysis.tables import By
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.factors import Factor
from ppmcli.records import record
from ppmcli.spec.disclosure import FEWEST_UNITS
from ppmcli.survey.domain import Domain
from ppmcli.survey.grouping import compact
from ppmcli.survey.results import Result

# The parts of an outcome's figures. Any other can be withheld without MAIN, and goes where that does. A method's
# name is a part too, and the last four are followed by the name of a column.
MAIN, UNWEIGHTED, PUBLISHED, RATES, STEPS = "", "unweighted", "published", "rates", "steps"
PROXY, REGRESSION, WEIGHTING = "proxy", "regression", "weighting"
RATIO, COMPARISON, CONTROL, LEVELS = "ratio:", "comparison:", "control:", "levels:"

PLAIN, BASE = "", "base"  # the names of no weights, and of the design's
STEP = "\0step"  # the domain of a curve's steps, under a name that no column has
CONTROLLED = "controlled"  # and that of the weights that meet known totals
WITHIN = " within "  # in that of the weights that take each level of a domain up to its units
SUMMED = (
    "summed"  # the cells' tilting weights, some of them made up. They give equations, and judge no group.
)
EXACT = 0.01  # in standard deviations of the answers


class Subject(NamedTuple):
    """The outcome that some figures stand under, and the column that they add up."""

    outcome: str
    column: str
    is_amount: bool = False
    item: str = ""  # for the share of a category

    @classmethod
    def of(cls, variable: Variable) -> "Subject":
        return cls(
            variable.label, variable.column, not (variable.proportion or variable.categories), variable.item
        )

    @property
    def question(self) -> str:
        return self.item or self.outcome

    @property
    def quantity(self) -> tuple[str, bool]:
        """Sheets that agree in this are equations in the same unknowns."""
        return self.column.casefold(), self.is_amount


@dataclass(frozen=True, eq=False, repr=False)
class Sheet:
    """Totals of some units' values under one set of weights: of them all, and of each level of each domain.

    Arrays have an element for each of `rows`. These may lie in several cells, for figures over cells.
    """

    subject: Subject
    by: By
    part: str
    rows: Ints  # of the file
    values: Floats | None  # of an amount
    domains: tuple[Domain, ...] = ()
    weighting: str = PLAIN
    weight: Floats | None = None
    adds_up: bool = True  # if not, its groups must pass the rules, but no reader has their totals
    blur: float = 0.0  # of a model: how far its figures are from these totals, in the unit of the answers
    stands_for: Floats | None = None  # in a sketch, the number of units for which each is there
    version: int = 0  # of the data


@dataclass(frozen=True, eq=False, repr=False)
class Secrets:
    """What the audit needs of the file as a whole. Only a spec with `disclosure` has them."""

    contributors: Ints | None = None  # for each row of the file
    # The questions whose counts of units are answers, and the columns that decide who is counted.
    counted: Mapping[str, frozenset[str]] = field(default_factory=dict)
    without_zeros: frozenset[str] = frozenset()  # the questions of which a model leaves the zeros out
    labels: frozenset[tuple[str, str]] = frozenset()  # each column and answer that no label may show
    version: int = 0


@record
class Tallier:
    """Makes the sheets of some units. Each `y` is NaN for those whose values are not used."""

    by: By
    rows: Ints
    weight: Floats | None  # the base weight
    domains: tuple[Domain, ...]
    audited: bool  # the spec has `disclosure`; without it, sheets are only sketches

    def of(self, variable: Variable, part: str = MAIN) -> list[Sheet]:
        """For complete cases: without and with the base weights."""
        return [sheet for sums in _sums(variable, part) for sheet in self.totals(*sums)]

    def under(self, variable: Variable, weighting: str, weight: Floats, part: str = MAIN) -> list[Sheet]:
        return [
            sheet
            for subject, y, of_sums, adds_up in _sums(variable, part)
            for sheet in self.weighted(subject, y, of_sums, weighting, weight, adds_up)
        ]

    def totals(self, subject: Subject, y: Floats, part: str = MAIN, adds_up: bool = True) -> list[Sheet]:
        weight = self.weight
        if weight is None or (weight.all() and not self.audited):
            return self.weighted(subject, y, part, PLAIN, None, adds_up)
        sheets = self.weighted(subject, y, part, BASE, weight, adds_up)
        if weight.size and weight.all() and np.ptp(weight) == 0:
            return sheets
        apart = UNWEIGHTED if part == MAIN and self.audited else part
        return sheets + self.weighted(subject, y, apart, PLAIN, None, adds_up)

    def designed(self, subject: Subject, y: Floats, part: str) -> list[Sheet]:
        """For figures that are weighted wherever there is a design."""
        return self.weighted(subject, y, part, PLAIN if self.weight is None else BASE, self.weight)

    def weighted(
        self,
        subject: Subject,
        y: Floats,
        part: str,
        weighting: str,
        weight: Floats | None,
        adds_up: bool = True,
    ) -> list[Sheet]:
        used = ~np.isnan(y) if weight is None else ~np.isnan(y) & (weight != 0)
        sheet = Sheet(
            subject,
            self.by,
            part,
            self.rows[used],
            y[used] if subject.is_amount else None,
            tuple(replace(one, codes=one.codes[used].astype(np.int32)) for one in self.domains),
            weighting,
            weight[used] if self.audited and weight is not None else None,
            adds_up,
        )
        return [sheet] if self.audited else list(_sketches(sheet))

    def modelled(self, variable: Variable, results: Iterable[Result], part: str = MAIN) -> Iterator[Sheet]:
        """A model may do little more than weight each level's answers up to its units, which a reader can count."""
        if not (self.audited and variable.answered.any() and (variable.asked & ~variable.answered).any()):
            return
        means: dict[tuple[bool, str, str], dict[str, float]] = {}
        for result in results:
            if result.statistic == "mean" and result.estimate.method != "cc" and not result.estimate.lam:
                key = result.weighted and self.weight is not None, result.estimate.method, result.domain
                means.setdefault(key, {})[result.level] = result.estimate.estimate
        y, answers = np.nan_to_num(variable.y), variable.y[variable.answered]
        for weighted, method in dict.fromkeys(key[:2] for key in means):
            base = self.weight if weighted and self.weight is not None else np.ones(len(y))
            for domain in self.domains:
                units, answered = (domain.sums(base * rows) for rows in (variable.asked, variable.answered))
                own, sizes = domain.sums(base * y) / np.where(answered, answered, np.nan), domain.sums()
                whole = means.get((weighted, method, ""), {}).get("", np.nan)
                of_levels = means.get((weighted, method, domain.name), {})
                gaps = [
                    abs(of_levels.get(level, np.nan) - own[at]) * sizes[at]
                    for at, level in enumerate(domain.levels)
                    if units[at] > answered[at]
                ]
                gaps = [gap for gap in gaps if not np.isnan(gap)]
                blur = float(abs(whole - np.nansum(own * units) / units.sum()) * len(y))
                if np.fmin(blur, np.median(gaps) if gaps else np.nan) <= EXACT * answers.std():
                    blur = 0.0
                if blur == 0 or (not variable.proportion and blur < np.abs(answers).max()):
                    weight = base * (units / np.where(answered, answered, np.inf))[domain.codes]
                    apart = UNWEIGHTED if part == MAIN and self.weight is not None and not weighted else part
                    name = f"{BASE if weighted else PLAIN}{WITHIN}{domain.name}"
                    sheets = self.weighted(Subject.of(variable), variable.y, apart, name, weight)
                    yield from (replace(sheet, blur=blur) for sheet in sheets)

    def terms(
        self, variable: Variable, predictors: Predictors, part: str, of_some: bool = False
    ) -> Iterator[Sheet]:
        """Coefficients give the mean of each level of a term, which is an equation if it nests with a domain.

        It always is if they are `of_some` of the answers only. A regression's are weighted too.
        """
        used = variable.answered
        weight = self.weight[used] if self.weight is not None and part == REGRESSION else None
        whole = [replace(Domain.whole(int(used.sum())), name="where")] if of_some else []
        for term in (*(_terms(predictors.take(used)) if np.count_nonzero(used) else ()), *whole):
            nests = of_some or any(
                _nest(term, domain.take(np.flatnonzero(used))) for domain in self.domains if self.audited
            )
            alone = Tallier(self.by, self.rows[used], weight, (term,), self.audited)
            yield from alone.totals(Subject.of(variable), variable.y[used], part, nests)


def over_cells(
    data: Prepared,
    subject: Subject,
    y: Floats,
    part: str,
    *,
    by_domain: bool = True,
    both_ways: bool = True,
    within: bool = False,
) -> list[Sheet]:
    """Of a table that has rows for each cell and for the whole file, under the base weights. `y` covers the file.

    With `within`, the weights hold any `within_weight`.
    """

    def of(by: By, rows: Ints) -> list[Sheet]:
        weight = (data.weight if within else data.design.weight)(rows) if data.design else None
        domains = data.domains_of(rows) if by_domain else ()
        tallier = Tallier(by, rows, weight, domains, data.spec.disclosure is not None)
        return (tallier.totals if both_ways else tallier.designed)(subject, y[rows], part)

    sheets = [sheet for cell in data.cells for sheet in of(cell.by, cell.rows)]
    if not data.spec.by:
        return sheets
    return sheets + (of((), np.flatnonzero(data.scope)) if data.spec.disclosure else joined(sheets, ()))


def joined(sheets: Iterable[Sheet], by: By) -> list[Sheet]:
    """The sheets of figures that are sums over cells, from those of the cells."""
    alike: dict[object, list[Sheet]] = {}
    for sheet in sheets:
        names = tuple(domain.name for domain in sheet.domains)
        key = sheet.subject, sheet.part, sheet.weighting, sheet.adds_up, sheet.version, names
        alike.setdefault(key, []).append(sheet)
    return [replace(stacked(parts), by=by) for parts in alike.values()]


def stacked(sheets: Sequence[Sheet]) -> Sheet:
    """The units of each in turn, with the names of the first."""
    first = sheets[0]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(sheet, name) for sheet in sheets])
        for name in ("rows", "values", "weight", "stands_for")
        if getattr(first, name) is not None
    }
    domains = tuple(
        replace(parts[0], codes=np.concatenate([part.codes for part in parts]))
        for parts in zip(*(sheet.domains for sheet in sheets), strict=True)
    )
    return replace(first, domains=domains, **arrays)


def _sums(variable: Variable, part: str) -> Iterator[tuple[Subject, Floats, str, bool]]:
    """A total over its ratio gives the denominator's, but for the units that lack one. Their answers stand in."""
    subject, y = Subject.of(variable), variable.y
    yield subject, y, part, True
    for statistic in variable.further:
        if (beside := statistic.beside) is not None:
            name = statistic.qualifier.denominator
            of_ratio = part if part == PUBLISHED else RATIO + name
            is_amount = bool(np.any(np.nan_to_num(beside) * (beside != 1)))
            partner = subject._replace(column=name, is_amount=is_amount)
            own, other = statistic.amounts(y)
            lacking = variable.answered & np.isnan(beside)
            per = np.nansum(np.abs(other)) / (np.nansum(np.abs(own)) or 1.0)
            yield partner, np.where(lacking, y * per, other), of_ratio, True
            if lacking.any():
                yield subject, own, of_ratio, False
                yield partner, other, of_ratio, False


def _sketches(sheet: Sheet) -> Iterator[Sheet]:
    """For each domain, just enough made-up units to show which groups have a lone answer, or a lone amount.

    Where some group has, the domains in which this one is nested come with it.
    """
    positive = np.zeros(len(sheet.rows), dtype=bool) if sheet.values is None else sheet.values != 0
    for domain in sheet.domains or (None,):
        counts = np.bincount(2 * domain.codes + positive if domain else positive)
        kept = np.minimum(counts, FEWEST_UNITS)
        keys = np.arange(len(counts)).repeat(kept)
        domains = [replace(domain, codes=keys // 2)] if domain else []
        for other in sheet.domains if domain and (counts == 1).any() else ():
            if domain and other is not domain and (holders := domain.within(other)) is not None:
                domains.append(replace(other, codes=holders[keys // 2]))
        yield replace(
            sheet,
            rows=sheet.rows[: len(keys)].copy(),
            values=None if sheet.values is None else keys % 2 * 1.0,
            domains=tuple(domains),
            stands_for=counts[keys] / kept[keys],
        )


def _nest(first: Domain, second: Domain) -> bool:
    """Whether they cross so little that a sum of the levels of one can be a sum of those of the other."""
    crossed = len(compact(first.codes * second.size + second.codes)[0])
    return bool(crossed <= np.count_nonzero(first.sums()) + np.count_nonzero(second.sums()) - 2)


def _terms(predictors: Predictors) -> Iterator[Domain]:
    """For each term that splits the units, their groups. An interaction crosses those of its factors."""
    classes = {name: _classes(factor) for name, factor in predictors.factors.items()}
    splitting = {name for name, codes in classes.items() if np.count_nonzero(codes != codes[0])}
    for term in (term for term in predictors.terms if splitting.intersection(term)):
        codes = compact(classes[term[0]])[1]
        for name in term[1:]:
            codes = compact(codes * (classes[name].max() + 1) + classes[name])[1]
        yield Domain(":".join(term), codes, tuple(map(str, range(codes.max() + 1))))


def _classes(factor: Factor) -> Ints:
    """A number splits the units too: where it is missing, and where half or more of them share a value."""
    known: Mask = ~np.isnan(factor.values)
    if factor.levels is not None:
        return np.where(known, factor.values + 1, 0).astype(np.intp)
    classes, values = known.astype(np.intp), factor.values[known]
    if values.size:
        middle = (len(values) - 1) // 2
        common = factor.values == np.partition(values, middle)[middle]
        if 2 * np.count_nonzero(common) >= len(values):
            classes += common
    return classes
