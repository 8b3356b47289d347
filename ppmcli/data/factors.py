"""The variables that terms are made of, evaluated and checked once for the whole file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ppmcli.arrays import Floats, Ints, Mask
from ppmcli.data.column import Column
from ppmcli.data.evaluation import Evaluator
from ppmcli.errors import InputError, row_list
from ppmcli.spec import limits
from ppmcli.spec.expressions import Name, Node, Operation, column_names, render
from ppmcli.spec.terms import spline_df

FEW_LEVELS = 20


@dataclass(frozen=True)
class Factor:
    """A number, a spline of one, or a category."""

    name: str
    values: Floats  # numbers, or positions in `levels`; NaN is missing
    levels: tuple[str, ...] | None = None
    spline_df: int = 0
    is_expression: bool = False

    @property
    def width(self) -> int:
        return len(self.levels) if self.levels is not None else max(1, self.spline_df)

    def take(self, rows: Ints | Mask) -> "Factor":
        return Factor(self.name, self.values[rows], self.levels, self.spline_df, self.is_expression)


def make_factor(
    node: Node, columns: Mapping[str, Column], categorical: Collection[str], scope: Mask
) -> Factor:
    """`categorical` holds the file's spellings of numeric columns that are categories."""
    name = render(node)
    if isinstance(node, Name) and (columns[node.name].is_text or columns[node.name].name in categorical):
        return _category(name, columns[node.name], scope)
    df = spline_df(node)
    inner = node.operands[0] if isinstance(node, Operation) and df else node
    evaluator = Evaluator(columns, len(scope))
    if isinstance(node, Operation) and node.operator in ("cut", "if"):
        column = evaluator.column(node)
        if column.is_text:
            return _category(name, column, scope)
    values = evaluator.number(inner)
    given = ~np.any([columns[used].missing for used in column_names(node)], axis=0)
    undefined = np.flatnonzero(scope & given & ~(np.abs(values) < 1e150))
    if undefined.size:
        raise InputError(
            f"The term '{name}' has no finite value in {row_list(undefined)}. A log needs values above 0: "
            "write log(x + 1), or declare the code in `data.missing`."
        )
    return Factor(
        name,
        np.where(np.isfinite(values), values, np.nan),
        spline_df=df,
        is_expression=not isinstance(node, Name),
    )


def _category(name: str, column: Column, scope: Mask) -> Factor:
    codes, levels = column.categories(scope)
    known = np.count_nonzero(codes >= 0)
    if len(levels) > limits.MODEL_COLUMNS or len(levels) > max(FEW_LEVELS, known / 2):
        raise InputError(
            f"'{name}' has {len(levels):,} different values in {known:,} rows, so it looks like an identifier "
            f"(a model has at most {limits.MODEL_COLUMNS:,} columns). Remove it from the predictors, or group it."
        )
    values = np.full(len(scope), np.nan)
    values[scope] = np.where(codes >= 0, codes, np.nan)
    if not scope.all():  # units known to be out of scope tell how likely others are to be
        position = {level: index for index, level in enumerate(levels)}
        others, texts = column.categories(~scope)
        values[~scope] = np.array([*(position.get(text, np.nan) for text in texts), np.nan])[others]
    return Factor(name, values, levels)
