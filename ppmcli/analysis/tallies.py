"""What the rules need to know of each group: its respondents and its two largest contributions.

A task makes the tallies beside its estimates. The pass reads them and drops them, so no writer sees one.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ppmcli.analysis.prepare.predictors import Predictors
from ppmcli.analysis.tables import By
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.factors import Factor
from ppmcli.survey.domain import Domain
from ppmcli.survey.grouping import compact


class Tally(NamedTuple):
    """A contribution is the size of an amount, times any weight. A proportion has no contributions."""

    respondents: int = 0
    contributors: int = 0  # whose amount is not 0
    largest: float = 0.0
    second: float = 0.0
    total: float = 0.0


def united(tallies: Iterable[Tally]) -> Tally:
    """The tally of groups that share no unit, taken together."""
    respondents, contributors, largest, second, total = zip(Tally(), *tallies, strict=True)
    top = sorted(largest + second, reverse=True)
    return Tally(sum(respondents), sum(contributors), top[0], top[1], sum(total))


class Use(Enum):
    """What is made from a sheet's answers."""

    ESTIMATES = auto()
    REGRESSION = auto()
    STEPS = auto()  # a running mean over the levels of its one domain


@dataclass(frozen=True, repr=False)
class Sheet:
    """The tallies of one outcome in one cell, for one set of respondents and one weighting."""

    outcome: str
    by: By
    use: Use
    weighted: bool
    whole: Tally
    domains: Mapping[str, Mapping[str | None, Tally]]  # the level None holds the units in no subgroup
    terms: Sequence[Tally]  # of each group that a regression on the predictors gives a mean of its own


def tallied(
    outcome: str,
    by: By,
    y: Floats,
    weight: Floats | None = None,
    domains: Sequence[Domain] = (),
    predictors: Predictors | None = None,
    use: Use = Use.ESTIMATES,
) -> list[Sheet]:
    """Without the weights, and then with them. `y` is NaN for units whose answers are not used."""
    answered = ~np.isnan(y)
    sizes = np.abs(y) if np.any(answered & (y != 0) & (y != 1)) else np.zeros(len(y))
    ways = {False: (answered, sizes)}
    if weight is not None:
        ways[True] = answered & (weight > 0), sizes * weight
    sheets = []
    for weighted, (rows, values) in ways.items():
        used = values[rows]
        (whole,) = _tallies(used, np.zeros(len(used), dtype=np.intp), 1)
        subgroups = {domain.name: _subgroups(domain, rows, used) for domain in domains}
        codes = _term_codes(predictors.take(rows)) if predictors and used.size else ()
        terms = [tally for part in codes for tally in _tallies(used, part, int(part.max()) + 1)]
        sheets.append(Sheet(outcome, by, use, weighted, whole, subgroups, terms))
    return sheets


def _tallies(values: Floats, codes: Ints, count: int) -> list[Tally]:
    largest, second = np.zeros((2, count))
    np.maximum.at(largest, codes, values)
    is_top = values == largest[codes]
    np.maximum.at(second, codes, np.where(is_top, 0.0, values))
    tied = np.bincount(codes[is_top], minlength=count) > 1
    columns = (
        np.bincount(codes, minlength=count),
        np.bincount(codes[values > 0], minlength=count),
        largest,
        np.where(tied, largest, second),
        np.bincount(codes, values, count),
    )
    return [Tally(*numbers) for numbers in zip(*(column.tolist() for column in columns), strict=True)]


def _subgroups(domain: Domain, rows: Mask, values: Floats) -> dict[str | None, Tally]:
    tallies = _tallies(values, domain.codes[rows], len(domain.levels) + 1)
    return dict(zip((*domain.levels, None), tallies, strict=True))


def _term_codes(predictors: Predictors) -> Iterator[Ints]:
    """For each term that splits the units, their groups. An interaction crosses those of its factors."""
    classes = {name: _classes(factor) for name, factor in predictors.factors.items()}
    for term in predictors.terms:
        codes = compact(classes[term[0]])[1]
        for name in term[1:]:
            codes = compact(codes * (classes[name].max() + 1) + classes[name])[1]
        if codes.any():
            yield codes


def _classes(factor: Factor) -> Ints:
    """A number splits the units too: where it is missing, and where half or more of them share a value."""
    known = ~np.isnan(factor.values)
    if factor.levels is not None:
        return np.where(known, factor.values + 1, 0).astype(np.intp)
    classes, values = known.astype(np.intp), factor.values[known]
    if values.size:
        middle = (len(values) - 1) // 2
        common = factor.values == np.partition(values, middle)[middle]
        if 2 * np.count_nonzero(common) >= len(values):
            classes += common
    return classes
