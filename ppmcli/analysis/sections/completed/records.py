"""The units' records while they are completed, and the rules that tie their columns together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.column import Column
from ppmcli.data.derived import Recipe
from ppmcli.data.evaluation import Evaluator
from ppmcli.spec.expressions import Node, column_names
from ppmcli.survey.grouping import compact

BRACKETED, LIKE_BRACKETED = 1, 2  # a row with bounds in place of an answer, and one that resembles such rows


@dataclass(frozen=True, eq=False)
class Field:
    """A column whose gaps are filled. Other columns are named as the files spell them."""

    given: Column  # its answers
    title: str  # its name in the completed file, or "" if it only serves others
    asked: Floats  # 1 or 0 as `where` has it, and NaN where that depends on what is imputed
    proven: Mask  # an answer or bracket, to it or to a question that follows it, shows that it was asked
    uses: frozenset[str]  # the fields that its condition, bounds and recipe rest on, directly or not
    where: Node | None = None
    bounds: tuple[float | str, float | str] = (-np.inf, np.inf)
    ceiling: float = np.inf  # a top code, or the most that is possible
    unit: Ints | None = None  # the rows that share a value
    bracketing: Ints | None = None  # either of the two kinds above, or 0
    recipe: Recipe | None = None  # if it is worked out again, and not imputed
    is_category: bool = False
    is_skewed: bool = False  # an amount with a long upper tail, in the file as a whole
    fills: bool = True  # if not, a respondent's blank stays, and nonrespondents may get one

    @property
    def name(self) -> str:
        return self.given.name

    @property
    def skipped(self) -> Mask:
        skipped = self.given.not_applicable
        return np.zeros(len(self.asked), dtype=bool) if skipped is None else skipped

    @property
    def open(self) -> Mask:
        """The rows that may get a value."""
        return self.given.missing & ~self.skipped & (self.asked != 0)

    def take(self, rows: Ints) -> "Field":
        unit = None if self.unit is None else compact(self.unit[rows])[1]
        given, asked, proven = self.given.take(rows), self.asked[rows], self.proven[rows]
        bracketing = None if self.bracketing is None else self.bracketing[rows]
        return replace(self, given=given, asked=asked, proven=proven, unit=unit, bracketing=bracketing)


class Records:
    """`fields` come after those that they use. `fixed` holds the rules' other columns.

    `spelled` gives the files' spelling of each name in a condition.
    """

    def __init__(
        self, fields: Sequence[Field], fixed: Mapping[str, Column], spelled: Mapping[str, str]
    ) -> None:
        self.fields, self.fixed, self.spelled = fields, fixed, spelled
        self.values = {field.name: field.given.values.copy() for field in fields}
        self.skipped = {field.name: field.skipped.copy() for field in fields}
        self.open = {field.name: field.open for field in fields}
        self.columns = dict(fixed) | {
            one.name: replace(one.given, values=self.values[one.name], not_applicable=self.skipped[one.name])
            for one in fields
        }

    def take(self, rows: Ints) -> "Records":
        fixed = {name: column.take(rows) for name, column in self.fixed.items()}
        return Records([field.take(rows) for field in self.fields], fixed, self.spelled)

    def holds(self, field: Field, rows: Ints) -> Floats:
        """Whether these rows are asked, by what they hold now. NaN if a filter has no value."""
        holds = field.asked[rows]
        if field.where is not None and (undecided := np.isnan(holds)).any():
            rows = rows[undecided]
            columns = {
                name: self.columns[self.spelled[name]].take(rows) for name in column_names(field.where)
            }
            holds[undecided] = Evaluator(columns, len(rows)).condition(field.where)
        return holds

    def bounds(self, field: Field, rows: Ints) -> tuple[Floats, Floats]:
        """A blank is no bound. Rows that share a value are held to the bounds of them all."""
        ends = []
        for end, none, tightest in zip(field.bounds, (-np.inf, np.inf), (np.fmax, np.fmin), strict=True):
            if not isinstance(end, str):
                ends.append(np.full(len(rows), end))
            elif field.unit is None:
                ends.append(tightest(self.columns[end].values[rows], none))
            else:
                of_units = np.full(len(field.unit), none)
                tightest.at(of_units, field.unit, self.columns[end].values)
                ends.append(of_units[field.unit[rows]])
        return ends[0], ends[1]

    def is_outside(self, field: Field, rows: Ints) -> Mask:
        values, (low, high) = self.values[field.name][rows], self.bounds(field, rows)
        return (values < low) | (values > high)

    def follow(self, field: Field, rows: Ints) -> Mask:
        """Work out again what is derived from a field. Returns where its values break another field's rule."""
        broken = np.zeros(len(rows), dtype=bool)
        for later in (later for later in self.fields if field.name in later.uses):
            broken |= self.conflicts(later, rows)
        return broken

    def conflicts(self, field: Field, rows: Ints) -> Mask:
        """Where a field's answer, or its recipe, can't stand beside what those that it uses hold now."""
        is_open, broken = self.open[field.name][rows], field.proven[rows] & np.isnan(field.asked[rows])
        broken[broken] = self.holds(field, rows[broken]) == 0
        if field.recipe and is_open.any():
            broken[is_open] |= self._derive(field, field.recipe, rows[is_open])
        return broken | (self.is_outside(field, rows) & (~is_open | bool(field.recipe)))

    def share(self, field: Field, rows: Ints, sources: Ints) -> Ints:
        """Each of `rows` takes the value of its unit's last source. Returns that source, or -1."""
        assert field.unit is not None
        last = np.full(len(field.unit), -1)
        np.maximum.at(last, field.unit[sources], np.arange(len(sources)))
        source = np.append(sources, -1)[last[field.unit[rows]]]
        for array in (self.values[field.name], self.skipped[field.name]):
            array[rows[source >= 0]] = array[source[source >= 0]]
        return source

    def _derive(self, field: Field, recipe: Recipe, rows: Ints) -> Mask:
        """Returns where the inputs give no finite value."""
        derived, asked = recipe(self.columns, rows), self.holds(field, rows) == 1
        column, levels = derived.column, field.given.levels
        values = column.values
        if levels is not None or column.is_text:  # its levels are those of these rows alone
            (codes, texts), places = column.categories(), {text: at for at, text in enumerate(levels or ())}
            values = np.array([*(places.get(text, np.nan) for text in texts), np.nan])[codes]
        self.values[field.name][rows] = np.where(asked, values, np.nan)
        self.skipped[field.name][rows] = False if column.not_applicable is None else column.not_applicable
        return asked & derived.undefined
