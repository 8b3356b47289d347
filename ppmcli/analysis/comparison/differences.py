"""From a contrast and a predictor to rows: differences and their tests."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ppmcli.analysis.comparison.chance import Chance
from ppmcli.analysis.comparison.contrasts import Contrast
from ppmcli.analysis.comparison.variables import Category, Number
from ppmcli.analysis.tables import ComparisonRow
from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.catalog.statuses import Status
from ppmcli.survey.pooling import critical_value

# A level's test needs this many respondents and nonrespondents to be expected in it.
FEWEST_EXPECTED = 5
# In standard deviations: what rounding leaves of a difference or standard error of zero.
ROUNDING = 1e-10
_STATUSES = np.array([Status.ALL_RESPONDED, Status.NO_VARIANCE, Status.SMALL_COUNT, Status.OK], dtype=object)


def p_value(t: Floats | float, df: Floats | float) -> Floats:
    return 2 * special.stdtr(np.clip(df, 1.0, 1e12), -np.abs(t))


@dataclass(frozen=True)
class _Means:
    """One element for each row to be."""

    cell: Ints
    level: list[str | None]
    n: Floats
    respondents: Floats
    expected: Floats  # of respondents or nonrespondents, whichever is fewer
    fewest: Floats
    origin: Floats  # of the next two
    estimate: Floats
    reference: Floats
    sd: Floats
    variance: Floats
    by_chance: Floats | None  # what an fpc took out of it


@dataclass(frozen=True)
class Differences:
    contrast: Contrast
    df: Floats  # (cells,)
    confidence: float
    chance: Chance | None

    def table(
        self, whose: Sequence[ComparisonRow], variables: Iterable[Number | Category]
    ) -> list[ComparisonRow]:
        """`whose` has a row for each cell, with the columns that say what is compared."""
        counts = (part.astype(int).tolist() for part in self._counts)
        cells = [
            replace(row, n=n, respondents=respondents, fewest=fewest)
            for row, n, respondents, fewest in zip(whose, *counts, strict=True)
        ]
        entries = sorted(
            (pair for variable in variables for pair in self._rows(variable)), key=lambda pair: pair[0]
        )
        return [replace(whose[at], **columns, cell=cells[at]) for at, columns in entries]

    def _rows(self, variable: Number | Category) -> Iterator[tuple[int, dict[str, Any]]]:
        means = self._number(variable) if isinstance(variable, Number) else self._category(variable)
        numbers = self._numbers(means)
        n, respondents, _ = (counts[means.cell] for counts in self._counts)
        se = numbers.get("chance_se", numbers["se"])
        status = np.select([n == respondents, ~(se > 0), means.expected < FEWEST_EXPECTED], range(3), 3)
        columns = numbers | {
            "n": means.n.astype(int),
            "respondents": means.respondents.astype(int),
            "fewest": means.fewest.astype(int),
            "status": _STATUSES[status],
        }
        shown = np.flatnonzero(means.n > 0)
        lists = [values[shown].tolist() for values in columns.values()]
        for at, cell, *values in zip(shown.tolist(), means.cell[shown].tolist(), *lists, strict=True):
            if (level := means.level[at]) is not None:
                yield cell, dict(zip(columns, values, strict=True), predictor=variable.name, level=level)

    def _numbers(self, means: _Means) -> dict[str, Floats]:
        def cleaned(values: Floats) -> Floats:
            return np.where((np.abs(values) > ROUNDING * means.sd) & (means.sd > 0), values, 0.0)

        difference, se = cleaned(means.estimate - means.reference), cleaned(np.sqrt(means.variance))
        reference, df = means.origin + means.reference, self.df[means.cell]
        tested = np.where(se > 0, se, np.nan)
        half = self._critical[means.cell] * tested
        centred = np.abs(reference) <= ROUNDING * means.sd
        numbers = {
            "estimate": means.origin + means.estimate,
            "reference": reference,
            "difference": difference,
            "relative_bias": difference / np.where(centred, np.nan, np.abs(reference)),
            "standardized_difference": difference / means.sd,
            "se": se,
            "ci_low": difference - half,
            "ci_high": difference + half,
            "df": df,
            "p_value": p_value(difference / tested, df),
        }
        if means.by_chance is not None:
            whole = cleaned(np.sqrt(means.variance + means.by_chance))
            t = difference / np.where(whole > 0, whole, np.nan)
            numbers |= {"chance_se": whole, "chance_p_value": p_value(t, df)}
        return numbers

    @cached_property
    def _critical(self) -> Floats:
        distinct, position = np.unique(self.df, return_inverse=True)
        return critical_value(distinct, self.confidence)[position]

    @cached_property
    def _counts(self) -> tuple[Floats, Floats, Floats]:
        return self._counts_among(True)

    def _counts_among(self, rows: Mask | bool) -> tuple[Floats, Floats, Floats]:
        """Units, respondents, and the fewest that a mean rests on: that of nonrespondents shows by subtraction."""
        contrast, sums = self.contrast, self.contrast.sums
        carries = rows & (contrast.sample.weight > 0)
        responding, others = (
            sums(carries & contrast.respondents.member),
            sums(carries & ~contrast.respondents.member),
        )
        fewest = np.where(others > 0, np.minimum(responding, others), responding)
        return sums(rows & contrast.sample.member), sums(rows & contrast.respondents.member), fewest

    def _number(self, number: Number) -> _Means:
        contrast, x, complete = self.contrast, number.values, number.known.all()
        n, respondents, fewest = self._counts if complete else self._counts_among(number.known)
        r, s = (
            side.weight if complete else side.weight * number.known
            for side in (contrast.respondents, contrast.sample)
        )
        r_size, s_size = contrast.sizes if complete else (contrast.sums(r), contrast.sums(s))
        estimate, reference = contrast.sums(r * x) / r_size, contrast.sums(s * x) / s_size
        sd = np.sqrt(contrast.sums(s * (x - reference[contrast.cell]) ** 2) / s_size)
        return _Means(
            cell=np.arange(contrast.cells),
            level=[""] * contrast.cells,
            n=n,
            respondents=respondents,
            expected=np.minimum(respondents, n - respondents),
            fewest=fewest,
            origin=number.origin,
            estimate=estimate,
            reference=reference,
            sd=np.where(sd > ROUNDING * np.abs(reference), sd, 0.0),
            variance=contrast.mean_variance(number, estimate, reference),
            by_chance=self.chance.of_mean(number, estimate) if self.chance else None,
        )

    def _category(self, category: Category) -> _Means:
        contrast, cell = self.contrast, category.cell
        units, responding, fewest = (counts[cell] for counts in self._counts)
        estimate = category.sums(contrast.respondents.weight) / contrast.sizes[0][cell]
        reference = category.sums(contrast.sample.weight) / contrast.sizes[1][cell]
        n = category.sums(contrast.sample.member)
        return _Means(
            cell=cell,
            level=[category.levels[at] for at in category.level.tolist()],
            n=n,
            respondents=category.sums(contrast.respondents.member),
            expected=np.minimum(n, units - n) * np.minimum(responding, units - responding) / units,
            fewest=fewest,
            origin=np.zeros(len(cell)),
            estimate=estimate,
            reference=reference,
            sd=np.sqrt(np.maximum(reference * (1 - reference), 0.0)),
            variance=contrast.share_variance(category, estimate, reference),
            by_chance=self.chance.of_shares(category) if self.chance else None,
        )
