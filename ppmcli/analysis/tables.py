"""The rows of the result tables. A row type's fields, in order, are the columns of its CSV file.

An empty cell is NaN in a field of floats, "" in one of text, and None in any other. New fields go last.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from math import nan
from operator import attrgetter
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar, dataclass_transform

from ppmcli.catalog.statuses import Status
from ppmcli.engines.base import Lambda
from ppmcli.survey.statistics.base import Qualifier

By = tuple[str, ...]  # a level of each `by` variable, in the columns by_<name>; () for the whole file
SAMPLING_ALONE = "sampling error alone"  # the basis of a likely interval that no nonrespondent can move
POOLED_MODEL = "pooled_model"  # the `correction` of a small cell's rows that use the model of all cells
UNWRITTEN = {"written": False}  # the metadata of a field that is no column


class Row:
    __slots__ = ()
    table: ClassVar[str]  # the name of its file, without .csv
    written: ClassVar[list[str]]  # the fields that are columns
    _of_written: ClassVar["attrgetter[Any]"]

    @classmethod
    def columns(cls, by: Sequence[str]) -> list[str]:
        spelled = {"by": [f"by_{name}" for name in by], "lam": ["lambda"]}
        return [column for name in cls.written for column in spelled.get(name, [name])]

    def values(self, by: Sequence[str]) -> list[Any]:
        """One for each of `columns`."""
        values = list(self._of_written(self))
        if "by" in self.written:
            at = self.written.index("by")
            values[at : at + 1] = values[at] or [""] * len(by)
        return values


R = TypeVar("R", bound=Row)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def row_type(cls: type[R]) -> type[R]:
    """Like a `record`, it is frozen to the type checker alone."""
    kind: Any = dataclass(unsafe_hash=True, slots=True, kw_only=True)(cls)
    kind.written = [column.name for column in fields(kind) if column.metadata.get("written", True)]
    kind._of_written = attrgetter(*kind.written)
    return kind


def lambda_text(lam: Lambda | None) -> str:
    """0, 0.5, inf or uniform."""
    return "" if lam is None else str(lam).removesuffix(".0")


class FigureKey(NamedTuple):
    """One figure that an agency would publish, whatever the method."""

    outcome: str
    by: By
    domain: str
    level: str
    statistic: str
    qualifier: Qualifier

    @property
    def columns(self) -> dict[str, Any]:
        """As the fields of a `FigureRow`."""
        return dict(zip(self._fields[:-1], self, strict=False)) | self.qualifier._asdict()


@row_type
class EstimateRow(Row):
    table = "estimates"
    outcome: str
    by: By
    domain: str
    level: str
    statistic: str
    scale: str
    model: str
    method: str
    weighted: bool
    lam: Lambda | None
    estimate: float = nan
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    df: float = nan
    fmi: float = nan
    mc_error: float = nan
    bias: float = nan
    standardized_bias: float = nan
    status: Status
    headline: bool = False
    correction: str = ""
    units: int | None  # None for a population without a size
    respondents: int | None  # both are None where they are withheld
    probability: float | None = None
    denominator: str = ""
    versus: str = ""
    category: str = ""
    partial: bool = field(default=False, metadata=UNWRITTEN)  # it can't allow for what only respondents state
    # The complete-case row that `bias` is measured from.
    baseline: "EstimateRow | None" = field(default=None, metadata=UNWRITTEN, compare=False, repr=False)

    @property
    def question(self) -> str:
        """The outcome or, for the share of a category, its item."""
        return self.outcome.removesuffix(f"={self.category}") if self.category else self.outcome

    @property
    def qualifier(self) -> Qualifier:
        return Qualifier(self.probability, self.denominator, self.versus)

    @property
    def estimand(self) -> tuple[str, str, str, Qualifier, bool]:
        """What it estimates, within its outcome, cell and scale."""
        return self.domain, self.level, self.statistic, self.qualifier, self.weighted

    @property
    def key(self) -> FigureKey:
        return FigureKey(self.outcome, self.by, self.domain, self.level, self.statistic, self.qualifier)

    @property
    def is_borrowed(self) -> bool:
        return self.correction == POOLED_MODEL

    @property
    def is_whole_mean(self) -> bool:
        """The mean of a whole cell: no total and no subgroup."""
        return self.statistic == "mean" and not self.domain


@row_type
class FigureRow(Row):
    """The columns that name a figure. Each table with such rows adds its own."""

    outcome: str
    by: By
    domain: str
    level: str
    statistic: str
    scale: str = "original"
    weighted: bool
    probability: float | None = None
    denominator: str = ""
    versus: str = ""
    category: str = ""


@row_type
class FindingRow(FigureRow):
    table = "findings"
    respondents_estimate: float = nan
    published: float = nan
    estimate: float = nan
    se: float = nan
    shift: float = nan
    likely_low: float = nan
    likely_high: float = nan
    range_low: float = nan
    range_high: float = nan
    units: int | None
    respondents: int | None
    status: Status
    ci_low: float = nan
    ci_high: float = nan
    one_se_shift: float = nan
    source: str = ""
    likely_basis: str = ""
    controlled: bool = field(default=False, metadata=UNWRITTEN)  # its estimates are none of estimates.csv
    firm_range: tuple[float, ...] = field(
        default=(), metadata=UNWRITTEN
    )  # without the lambdas that are `too_weak`
    too_weak: bool = field(default=False, metadata=UNWRITTEN)
    hides_published: bool = field(default=False, metadata=UNWRITTEN)  # that and the shift alone are withheld

    @property
    def has_allowance(self) -> bool:
        return self.likely_basis not in ("", SAMPLING_ALONE)

    @property
    def is_outside(self) -> bool:
        """Whether the published figure lies outside the likely interval."""
        return lies_outside(self.published, self.likely_low, self.likely_high)


def in_percent(change: float, base: float, se: float) -> float:
    """NaN where the base is 0, or is only rounding beside the change or the figure's standard error."""
    size = abs(base)
    return 100 * change / size if size > 1e-10 * abs(change) and not size <= 1e-10 * se else nan


def lies_outside(value: float, low: float, high: float) -> bool:
    """By more than rounding."""
    slack = 1e-9 * abs(value)
    return value < low - slack or value > high + slack


@row_type
class ShiftRow(FigureRow):
    table = "shifts"
    shift: float
    estimate: float = nan
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    status: Status
    respondents: int | None = field(default=0, metadata=UNWRITTEN)


@row_type
class TaxonomyRow(Row):
    table = "taxonomy"
    outcome: str
    by: By
    model: str
    n: int | None
    respondents: int | None
    response_rate: float = nan
    weighted_response_rate: float = nan
    rho: float = nan
    d: float = nan
    d_star: float = nan
    category: int | None = None
    fmi_min: float = nan
    fmi_max: float = nan
    reading: str = ""
    weighted_rho: float = nan
    weighted_d_star: float = nan
    unweighted_category: int | None = None
    status: Status | None = None  # only ever `withheld`


@row_type
class DiagnosticRow(Row):
    table = "diagnostics"
    outcome: str
    by: By
    model: str
    lam: Lambda | None
    name: str
    value: float
    status: Status | None = None  # only ever `withheld`


@row_type
class TippingRow(Row):
    table = "tipping"
    outcome: str
    by: By
    model: str
    method: str
    weighted: bool
    scale: str
    criterion: str = ""
    threshold: float = nan
    at_mar: str = ""
    lam: float | Literal["never"] | None = None
    phi: float = nan
    status: Status
    statistic: str = "mean"
    domain: str = ""
    level: str = ""
    versus: str = ""
    # What it was found from: phi, the estimate and its interval, and whether the slope may be chance.
    curve: Any = field(default=None, metadata=UNWRITTEN, compare=False, repr=False)
    by_chance: bool = field(default=False, metadata=UNWRITTEN)


@row_type
class RateRow(Row):
    table = "response"
    outcome: str
    by: By
    domain: str
    level: str
    rate: str
    unweighted: float
    weighted: float
    below_threshold: bool | None = None
    threshold: float = nan
    respondents: int
    nonrespondents: int
    unknown: int | None = None
    ineligible: int | None = None
    numerator: float = nan
    denominator: float = nan
    weighted_numerator: float = nan
    weighted_denominator: float = nan
    eligibility_rate: float = nan
    weighted_eligibility_rate: float = nan
    basis: str = ""
    status: Status | None = None  # only ever `withheld`
    corrected: float = nan  # these four are of an R-indicator
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    fewest: int = field(default=0, metadata=UNWRITTEN)  # the reports that a quantity rate rests on


@row_type
class ComparisonRow(Row):
    table = "comparison"
    outcome: str
    by: By
    stage: Literal["before", "after", "benchmark"]
    predictor: str = ""
    level: str = ""
    model: str = ""
    method: str = ""
    lam: Lambda | None = None
    weighted: bool
    n: int = 0
    respondents: int = 0
    estimate: float = nan
    reference: float = nan
    difference: float = nan
    relative_bias: float = nan
    standardized_difference: float = nan
    se: float = nan
    ci_low: float = nan
    ci_high: float = nan
    df: float = nan
    p_value: float = nan
    status: Status = Status.OK
    chance_se: float = nan
    chance_p_value: float = nan
    # The fewest units that any of its means rests on, and a row with the counts of its whole cell.
    fewest: int = field(default=0, metadata=UNWRITTEN)
    cell: "ComparisonRow | None" = field(default=None, metadata=UNWRITTEN, compare=False, repr=False)
