"""The moments of a predictor matrix's columns, from published summaries of its terms.

Each column is a sum of the summaries' rows and a constant, so its mean and covariances follow from theirs.
"""

import math
from collections.abc import Mapping

import numpy as np

from ppmcli.analysis.prepare.predictors import Matrix, Predictors
from ppmcli.analysis.sections.population.published import Published
from ppmcli.analysis.sections.population.spelling import Key, Speller, spelled
from ppmcli.arrays import Floats
from ppmcli.catalog.codes import Code
from ppmcli.data.factors import Factor
from ppmcli.errors import InputError, Note, Problems, short_list, suggestion

SHARES_TOLERANCE = 0.01
ROUNDED_SHARE = 0.005
ASYMMETRY = 0.01  # of a correlation


def negative_variance(terms: list[str]) -> InputError:
    which = f"'{terms[0]}'" if len(terms) == 1 else f"a combination of {short_list(terms)}"
    return InputError(
        f"The summaries leave {which} a negative variance among the units that did not take part, so they describe "
        "another population. Check `size`, the units and codes, and that the population includes the participants."
    )


class Matching:
    """`predictors` holds the participants only, and `sampled` is their share of the population."""

    def __init__(
        self,
        published: Published,
        predictors: Predictors,
        labels: Mapping[str, Mapping[str, str]],
        sampled: float,
    ) -> None:
        self._published, self._predictors, self._sampled = published, predictors, sampled
        self._speller = Speller(predictors.factors, labels)
        self._rows = {
            key: row
            for key, row in self._places(published.terms).items()
            if not math.isnan(published.mean[row])
        }
        self._mean = np.append(np.nan_to_num(published.mean), 1.0)
        self._shares = {name: _shares(factor) for name, factor in predictors.factors.items()}
        self.notes: list[Note] = []

    def moments(self, matrix: Matrix) -> tuple[Floats, Floats | None]:
        """The columns' means, and their covariances if the summaries have any."""
        problems, sums = Problems(), []
        for term in self._predictors.terms:
            with problems.at():
                self._check_term([self._predictors.factors[name] for name in term])
        problems.raise_any()
        for name, column in zip(matrix.terms, matrix.z.T, strict=True):
            with problems.at():
                sums.append(self._column(name, column))
        problems.raise_any()
        weights = np.reshape(sums, (len(matrix.terms), len(self._mean)))
        return weights @ self._mean, self._covariance(weights[:, :-1])

    def _places(self, names: tuple[str, ...]) -> dict[Key, int]:
        places: dict[Key, int] = {}
        for at, name in enumerate(names):
            if (key := self._speller.key(name)) in places:
                raise InputError(f"'{spelled(key)}' is given twice. Remove one.")
            if key is not None:
                places[key] = at
        return places

    def _given_levels(self, name: str) -> dict[str, int]:
        """The row of each level that has a share."""
        singles = ((*next(iter(key)), row) for key, row in self._rows.items() if len(key) == 1)
        return {level: row for factor, level, row in singles if factor == name and level is not None}

    def _unseen_rows(self, name: str) -> dict[str, int]:
        """Those of levels that the population has, and no participant."""
        given = self._given_levels(name).items()
        return {level: row for level, row in given if level not in self._shares[name] and self._mean[row] > 0}

    def _check_term(self, factors: list[Factor]) -> None:
        if spline := next((factor.name for factor in factors if factor.spline_df > 1), None):
            raise InputError(
                f"The term '{spline}' can't be had from summaries. Give a `reference` survey, or use powers such as "
                "x^2, each with its own mean."
            )
        categories = [factor for factor in factors if factor.levels is not None]
        if len(factors) == 1 and categories:
            self._check_shares(factors[0].name)
        elif categories:
            seen = np.unique([factor.values for factor in categories], axis=1).shape[1]
            combinations = math.prod(len(self._shares[factor.name]) for factor in categories)
            if seen < combinations or any(self._unseen_rows(factor.name) for factor in categories):
                raise InputError(
                    f"Some levels of '{':'.join(factor.name for factor in factors)}' have no participant with an "
                    "answer. Merge levels, remove the interaction, or give a `reference` survey."
                )

    def _check_shares(self, name: str) -> None:
        seen = self._shares[name]
        given = {level: float(self._mean[row]) for level, row in self._given_levels(name).items()}
        if not given:
            fix = "It is a category, so give each level's share in place of a mean."
            raise self._no_summary(name, fix if frozenset({(name, None)}) in self._rows else "")
        if not all(0 <= share <= 1 for share in given.values()):
            raise InputError(f"The shares of '{name}' must lie between 0 and 1. Write 52% as 0.52.")
        total, first, unseen = sum(given.values()), next(iter(seen)), list(self._unseen_rows(name))
        # What is left for an unlisted first level must be more than rounding, or it may be a level misspelled.
        left = 1 - total > (SHARES_TOLERANCE if unseen else 0)
        if first not in given and left and not self._published.lists_every_level:
            given[first], total = 1 - total, 1.0
        if lacking := [f"{name}[{level}]" for level in seen if level not in given]:
            others = f" Levels that no participant has are given: {short_list(unseen)}." if unseen else ""
            raise InputError(
                f"Participants have levels without a share: {short_list(lacking)}. Add each, spelled as in the data. "
                f"The shares of '{name}' add to {total:.4g}, and must add to 1.{others}"
            )
        if abs(total - 1) > SHARES_TOLERANCE + 1e-12:
            raise InputError(
                f"The shares of '{name}' add to {total:.4g}, and must add to 1. List every level."
            )
        for level, share in seen.items():
            if given[level] < self._sampled * share - ROUNDED_SHARE:
                raise negative_variance([f"{name}[{level}]"])
        if unseen:
            message = (
                f"No participant with an answer has these levels of '{name}', which make up "
                f"{sum(given[level] for level in unseen):.1%} of the population: {short_list(unseen)}. "
                "They get the participants' average effect."
            )
            self.notes.append(Note(Code.UNSEEN_LEVEL, message))

    def _column(self, name: str, values: Floats) -> Floats:
        key = self._speller.key(name)
        weights = None if key is None else self._sum_for(key)
        if key is None or weights is None:
            fix = "It is read as a number. To give shares, list it in `data.categorical`."
            raise self._no_summary(name, fix if self._given_levels(name) else "")
        factor, level = next(iter(key))
        if len(key) == 1 and level is not None:
            weights[list(self._unseen_rows(factor).values())] += self._shares[factor][level]
        elif np.all((values == 0) | (values == 1)):
            self._check_indicator(name, float(weights @ self._mean), float(values.mean()))
        return weights

    def _check_indicator(self, name: str, mean: float, among_participants: float) -> None:
        if not 0 <= mean <= 1:
            raise InputError(
                f"'{name}' is 0 or 1 in the data, so its mean lies between them. Write 52% as 0.52."
            )
        if (
            not -ROUNDED_SHARE
            <= mean - self._sampled * among_participants
            <= 1 - self._sampled + ROUNDED_SHARE
        ):
            raise negative_variance([name])

    def _sum_for(self, key: Key) -> Floats | None:
        """The weight of each row, and then of the constant. A first level is the whole less the other levels."""
        weights = np.zeros(len(self._mean))
        if not key or key in self._rows:
            weights[self._rows[key] if key else -1] = 1.0
            return weights
        for name, level in sorted(key, key=lambda part: part[0]):
            levels = list(self._shares[name])
            if levels and level == levels[0]:
                rest = key - {(name, level)}
                others = [*levels[1:], *self._unseen_rows(name)]
                parts = [self._sum_for(rest), *(self._sum_for(rest | {(name, other)}) for other in others)]
                known = [part for part in parts if part is not None]
                return known[0] - sum(known[1:]) if len(known) == len(parts) else None
        return None

    def _no_summary(self, name: str, fix: str) -> InputError:
        unused = [term for term in self._published.terms if self._speller.key(term) is None]
        fix = fix or f"Add its own mean or shares, or remove the term.{suggestion(name, unused)}"
        return InputError(f"The term '{name}' has no summary. {fix}")

    def _covariance(self, weights: Floats) -> Floats | None:
        columns = self._places(self._published.columns)
        if not columns:
            return None
        keys = [key for key, row in self._rows.items() if weights[:, row].any()]
        names, rows = [spelled(key) for key in keys], [self._rows[key] for key in keys]
        if lacking := [name for name, key in zip(names, keys, strict=True) if key not in columns]:
            raise InputError(
                f"These terms have no column of covariances: {short_list(lacking)}. Add one for each."
            )
        given = self._published.covariances[np.ix_(rows, [columns[key] for key in keys])]
        covariance = _symmetric(given, names)
        for key, name, share, variance in zip(
            keys, names, self._mean[rows], np.diag(covariance), strict=True
        ):
            expected = share * (1 - share)
            is_share = all(level is not None for _, level in key)
            if is_share and abs(variance - expected) > 0.1 * expected + ROUNDED_SHARE:
                raise InputError(
                    f"The variance of '{name}' is {variance:.3g}, but a share of {share:.3g} has {expected:.3g}. "
                    "Give the covariances of the units, and not correlations or those of the estimated means."
                )
        return weights[:, rows] @ covariance @ weights[:, rows].T


def _shares(factor: Factor) -> dict[str, float]:
    """The participants' share of each level that they have, in order. A number has none."""
    if factor.levels is None:
        return {}
    counts = np.bincount(factor.values.astype(np.intp))
    return {factor.levels[at]: counts[at] / len(factor.values) for at in np.flatnonzero(counts)}


def _symmetric(given: Floats, names: list[str]) -> Floats:
    """One triangle will do."""
    covariance = np.where(np.isnan(given), given.T, given)
    for first, second in np.argwhere(np.isnan(covariance))[:1]:
        raise InputError(f"The covariance of '{names[first]}' with '{names[second]}' is blank or no number.")
    for at in np.flatnonzero(np.diag(covariance) < 0)[:1]:
        raise InputError(f"'{names[at]}' has a negative variance. Correct the table.")
    sd = np.sqrt(np.diag(covariance))
    for first, second in np.argwhere(np.abs(covariance - covariance.T) > ASYMMETRY * np.outer(sd, sd))[:1]:
        raise InputError(
            f"The covariance of '{names[first]}' with '{names[second]}' has two different values. Correct the table."
        )
    return (covariance + covariance.T) / 2
