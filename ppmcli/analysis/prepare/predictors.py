"""From terms to the predictor matrix of one cell, coded by what its respondents show."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.factors import Factor
from ppmcli.engines.regression import independent_columns
from ppmcli.engines.tilting.columns import HANDFUL, has_several
from ppmcli.errors import Note, counted, short_list
from ppmcli.records import record

Term = tuple[str, ...]
Merging = Callable[[Ints], Ints]  # from each row's level to the one that it is coded as, or -1 for none
NEARLY_ALL = 0.9
FEWEST_TO_JUDGE = 5
NOTABLY_OUTSIDE = 0.2  # of the nonrespondents


@record
class Matrix:
    """Predictor columns without an intercept."""

    z: Floats  # (n, p)
    terms: tuple[str, ...]
    continuous: tuple[bool, ...]
    notes: tuple[Note, ...] = ()

    def columns(self, kept: Ints) -> "Matrix":
        if len(kept) == len(self.terms):
            return self
        names, kinds = tuple(self.terms[at] for at in kept), tuple(self.continuous[at] for at in kept)
        return Matrix(self.z[:, kept], names, kinds, self.notes)


@dataclass(frozen=True)
class Predictors:
    factors: Mapping[str, Factor]
    terms: tuple[Term, ...]  # products of factors, by name, in an order that doesn't depend on the spec's

    @property
    def width(self) -> int:
        """The most columns that a matrix can have, indicators of missing values aside."""
        return sum(prod(self.factors[name].width for name in term) for term in self.terms)

    @property
    def incomplete(self) -> Mask:
        return np.logical_or.reduce([np.isnan(factor.values) for factor in self.factors.values()])

    def take(self, rows: Ints | Mask) -> "Predictors":
        return Predictors({name: factor.take(rows) for name, factor in self.factors.items()}, self.terms)

    def without(self, names: Collection[str]) -> "Predictors":
        terms = tuple(term for term in self.terms if set(term).isdisjoint(names))
        return Predictors({name: self.factors[name] for term in terms for name in term}, terms)

    def written_out(self, matrix: Matrix) -> tuple[bool, ...]:
        """For each column, whether the spec gives its shape, as in x^2 beside x."""
        shaped = {name for name, factor in self.factors.items() if factor.is_expression}
        return tuple(term in shaped for term in matrix.terms)

    def matrix(
        self, fitted: Mask, *, intercept: bool = True, fill: bool = True, merged: Merging | None = None
    ) -> Matrix:
        """Columns of full rank in the `fitted` rows, which are usually the respondents.

        With `fill`, a missing category is a level, and a missing number gets the mean and an indicator.
        Without it, a row with a missing predictor is NaN.
        """
        incomplete = None if fill or not self.terms else self.incomplete
        fitted = fitted if incomplete is None else fitted & ~incomplete
        if not ((count := np.count_nonzero(fitted)) and self.terms):
            return Matrix(np.empty((len(fitted), 0)), (), ())
        if useless := [name for name, factor in self.factors.items() if _tells_response(factor, fitted)]:
            message = (
                f"Nearly all nonrespondents have a level that no respondent has of {short_list(useless)}. "
                "Such a predictor says nothing of their answers, and is left out."
            )
            rest = self.without(useless).matrix(fitted, intercept=intercept, fill=fill, merged=merged)
            return replace(rest, notes=(Note(Code.PREDICTOR_UNKNOWN, message), *rest.notes))
        coder = _Coder(self.factors, fitted, merged)
        blocks = {":".join(term): coder.term(term, intercept) for term in self.terms}
        expected = {":".join(term): coder.expected(term) for term in self.terms}
        if fill:
            blocks |= coder.indicators()
        whole = Matrix(
            np.concatenate([block.z.T for block in blocks.values()]).T,
            tuple(name for block in blocks.values() for name in block.terms),
            tuple(kind for block in blocks.values() for kind in block.continuous),
        )
        kept = independent_columns(whole.z[fitted], intercept)
        owners = [name for name, block in blocks.items() for _ in block.terms]
        left = Counter(owners[at] for at in kept.tolist())
        notes = coder.notes(incomplete)
        if count < len(fitted):
            notes += [note for factor in self.factors.values() for note in _range_notes(factor, fitted)]
        if dropped := [name for name, fewest in expected.items() if left[name] < fewest]:
            message = (
                "These terms are constant or collinear among the respondents, and were dropped in whole or "
                f"part: {short_list(dropped)}."
            )
            notes.append(Note(Code.DROPPED_TERM, message))
        if incomplete is not None:
            whole.z[incomplete] = np.nan
        return replace(whole.columns(kept), notes=tuple(notes)) if notes else whole.columns(kept)


def _tells_response(factor: Factor, fitted: Mask) -> bool:
    """Whether it is a category whose levels are those of nonrespondents alone, such as "not reported"."""
    if factor.levels is None or np.count_nonzero(~fitted) < FEWEST_TO_JUDGE:
        return False
    codes = np.nan_to_num(factor.values, nan=factor.width).astype(np.intp)
    seen = np.bincount(codes[fitted], minlength=factor.width + 1) > 0
    return bool(np.mean(~seen[codes[~fitted]]) >= NEARLY_ALL)


def _range_notes(factor: Factor, fitted: Mask) -> list[Note]:
    """By chance alone, 2 in r + 1 nonrespondents lie outside the range of r respondents."""
    known = ~np.isnan(factor.values)
    ours, theirs = factor.values[known & fitted], factor.values[known & ~fitted]
    if factor.levels is not None or not ours.size:
        return []
    outside = np.count_nonzero((theirs < ours.min()) | (theirs > ours.max()))
    if outside < max(FEWEST_TO_JUDGE, len(theirs) * max(NOTABLY_OUTSIDE, 10 / (len(ours) + 1))):
        return []
    message = (
        f"On the predictor '{factor.name}', {outside / len(theirs):.0%} of the nonrespondents lie outside the "
        "respondents' range, so their estimates are extrapolated. If those values are codes for no answer, list "
        "them in `data.missing`, or remove the predictor."
    )
    return [Note(Code.OUTSIDE_RESPONDENTS, message)]


class _Coder:
    """Codes terms with a column for every level, and predicts the columns of levels that no fitted row has."""

    def __init__(self, factors: Mapping[str, Factor], fitted: Mask, merged: Merging | None) -> None:
        self._factors, self._fitted, self._merged = factors, fitted, merged
        self._thin: set[tuple[str, ...]] = set()
        self._blocks: dict[Term, Matrix] = {}
        self._unseen: dict[Term, Mask] = {}
        self._wanted: list[Term] = []

    def term(self, term: Term, intercept: bool) -> Matrix:
        self._wanted.append(term)
        block = self._block(term)
        if intercept and len(term) == 1 and self._factors[term[0]].levels is not None:
            return block.columns(np.arange(1, len(block.terms)))
        return block

    def expected(self, term: Term) -> int:
        """The fewest columns that the term keeps if nothing is wrong with it."""
        factor = self._factors[term[0]]
        if len(term) > 1 or factor.levels is None:
            return 1
        return max(1, len(self._block(term).terms) - 1 - int(np.isnan(factor.values[self._fitted]).any()))

    def indicators(self) -> dict[str, Matrix]:
        blocks = {}
        for name, factor in sorted(self._factors.items(), key=lambda item: item[0].casefold()):
            missing = np.isnan(factor.values)
            if factor.levels is None and np.count_nonzero(missing & self._fitted):
                label = f"{name}[missing]"
                blocks[label] = Matrix(missing[:, None].astype(float), (label,), (False,))
        return blocks

    def notes(self, ignored: Mask | None) -> list[Note]:
        message = (
            f"Some levels of '{{}}' have fewer than {HANDFUL} respondents, who can't stand for their many "
            "nonrespondents. Such levels are merged with each other or, if they still have too few, get the average "
            "effect. If one is more like another level, merge those two."
        )
        notes = [Note(Code.THIN_LEVEL, message.format(":".join(names))) for names in sorted(self._thin)]
        for term in self._wanted:
            unseen = self._unseen[term] if ignored is None else self._unseen[term] & ~ignored
            if np.count_nonzero(unseen):
                message = (
                    f"No respondent shares the level of '{':'.join(term)}' of "
                    f"{counted(int(unseen.sum()), 'nonrespondent')}. They get the respondents' average effect."
                )
                notes.append(Note(Code.UNSEEN_LEVEL, message))
        return notes

    def _block(self, term: Term) -> Matrix:
        if term in self._blocks:
            return self._blocks[term]
        factors = [self._factors[name] for name in term]
        block, unseen = self._levels([factor for factor in factors if factor.levels is not None])
        for factor in (factor for factor in factors if factor.levels is None):
            block = _product(block, _numeric(factor, self._fitted))
        if np.count_nonzero(unseen):
            # From the terms below this one: for a main effect, that is the respondents' average.
            lower = [self._block(part).z for size in range(1, len(term)) for part in combinations(term, size)]
            below = np.column_stack([np.ones(len(unseen)), *lower])
            below /= np.maximum(np.abs(below).max(axis=0), 1e-300)
            seen = self._fitted & ~unseen
            fit = np.linalg.lstsq(below[seen], block.z[seen], rcond=1e-10)[0]
            block.z[unseen] = below[unseen] @ fit
        self._blocks[term], self._unseen[term] = block, unseen
        return block

    def _levels(self, factors: list[Factor]) -> tuple[Matrix, Mask]:
        """An indicator for each combination of levels that a fitted row has, and the rows that have none."""
        rows = len(self._fitted)
        if not factors:
            return Matrix(np.ones((rows, 1)), ("",), (False,)), np.zeros(rows, dtype=bool)
        shape = [factor.width + 1 for factor in factors]
        codes = [np.nan_to_num(factor.values, nan=factor.width).astype(np.intp) for factor in factors]
        combined = np.ravel_multi_index(codes, shape)
        if self._merged:
            before, combined = combined, self._merged(combined)
            if np.any(combined != np.where(np.bincount(before, self._fitted)[before] > 0, before, -1)):
                self._thin.add(tuple(factor.name for factor in factors))
        seen = np.flatnonzero(np.bincount(combined[self._fitted & (combined >= 0)]))
        names = tuple(
            ":".join(
                f"{factor.name}[{(factor.levels or ())[code] if code < factor.width else 'missing'}]"
                for factor, code in zip(factors, combination, strict=True)
            )
            for combination in zip(*np.unravel_index(seen, shape), strict=True)
        )
        z = (seen[:, None] == combined).T
        return Matrix(z.astype(float), names, (False,) * len(names)), ~z.any(axis=1)


def _product(first: Matrix, second: Matrix) -> Matrix:
    if first.terms == ("",):
        return second
    z = (first.z[:, :, None] * second.z[:, None, :]).reshape(len(first.z), -1)
    names = tuple(f"{a}:{b}" for a in first.terms for b in second.terms)
    return Matrix(z, names, (False,) * len(names))


def _numeric(factor: Factor, fitted: Mask) -> Matrix:
    missing = np.isnan(factor.values)
    z, names = factor.values[:, None], (factor.name,)
    known = fitted & ~missing
    if not (seen := factor.values[known]).size:
        return Matrix(np.zeros_like(z), names, (False,))
    several = has_several(seen)
    if factor.spline_df > 1 and several:
        z = natural_spline(factor.values, factor.spline_df)
        kinds = (False,) * z.shape[1]
        block = Matrix(z, tuple(f"{factor.name}[{at}]" for at in range(1, z.shape[1] + 1)), kinds)
    else:
        block = Matrix(z, names, (several,))
    if not np.count_nonzero(missing):
        return block
    return replace(block, z=np.where(missing[:, None], z[known].mean(axis=0), z))


def natural_spline(x: Floats, df: int) -> Floats:
    """A basis of the natural cubic splines with `df` + 1 knots at quantiles of x, its extremes included."""
    low, high = np.nanmin(x), np.nanmax(x)
    scaled = (x - low) / (high - low)
    knots = np.unique(np.nanquantile(scaled, np.linspace(0, 1, df + 1)))[:-1]
    cubes = np.maximum(scaled[:, None] - knots, 0.0) ** 3 / (1 - knots)
    return np.column_stack([scaled, cubes[:, :-1] - cubes[:, -1:]])
