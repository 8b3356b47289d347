"""The value of an expression in every row. NaN is unknown, and a condition is 1, 0 or unknown."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from ppmcli.arrays import Floats, Mask
from ppmcli.catalog.codes import Code
from ppmcli.data.codes import matches
from ppmcli.data.column import Column
from ppmcli.data.dates import date_readings
from ppmcli.data.numerals import plain_number
from ppmcli.errors import InputError, Note, short_list
from ppmcli.spec.expressions import COMPARISONS, Literal, Name, Node, Operation, column_names, render

_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_UNARY: dict[str, np.ufunc] = {"log": np.log, "sqrt": np.sqrt, "abs": np.abs, "-": np.negative}
_ORDER: dict[str, np.ufunc] = dict(
    zip(
        COMPARISONS,
        (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal),
        strict=True,
    )
)
_CONDITIONS = (*COMPARISONS, "in", "and", "or", "not", "missing")


class Evaluator:
    def __init__(self, columns: Mapping[str, Column], rows: int) -> None:
        self._columns, self._rows = columns, rows
        self._absent: dict[str, list[str]] = {}

    @property
    def notes(self) -> list[Note]:
        """A warning for each column that was compared with values that it doesn't hold."""
        advice = "Check the value; to find missing values or their codes write missing(column)."
        return [
            Note(Code.VALUE_NOT_FOUND, f"No row of '{name}' equals {short_list(values)}. {advice}")
            for name, values in self._absent.items()
        ]

    def condition(self, node: Node) -> Floats:
        values = self.number(node)
        if not np.all((values == 0) | (values == 1) | np.isnan(values)):
            raise InputError(f"'{render(node)}' is not true or false. Compare it with something: x > 0.")
        return values

    def number(self, node: Node) -> Floats:
        if isinstance(node, Literal):
            value = plain_number(node.text.strip()) if node.number is None else node.number
            if np.isnan(value):
                raise InputError(f"{render(node)} is text, where a number is needed.")
            return np.full(self._rows, value)
        if isinstance(node, Name):
            return self._numeric(node.name)
        if node.operator in ("(", "i"):
            return self.number(node.operands[0])
        if node.operator in _CONDITIONS:
            return self._logic(node)
        values = [self.number(operand) for operand in node.operands]
        with np.errstate(all="ignore"):
            result = (
                _UNARY[node.operator](*values)
                if len(values) == 1
                else reduce(_ARITHMETIC[node.operator], values)
            )
        return np.where(np.isnan(values).any(axis=0), np.nan, result)

    def unknown(self, node: Node) -> Mask:
        column = self._column(node)
        return np.isnan(self.number(node)) if column is None else column.missing

    def _numeric(self, name: str) -> Floats:
        column = self._columns[name]
        if not column.is_text:
            return column.values
        truth = matches(column, ["true"])
        if not np.all(truth | matches(column, ["false"]) | column.missing):
            raise InputError(
                f"Column '{name}' is text, where a number is needed. Compare it with quoted text."
            )
        return np.where(column.missing, np.nan, truth)

    def _logic(self, node: Operation) -> Floats:
        first, *rest = node.operands
        if node.operator == "missing":
            return self.unknown(first).astype(float)
        if node.operator == "not":
            return 1 - self.condition(first)
        if node.operator in COMPARISONS:
            return self._compare(node.operator, first, rest[0])
        if node.operator == "in":
            parts = (self._compare("==", first, choice) for choice in rest)
        else:
            parts = (self.condition(operand) for operand in node.operands)
        decisive = 0.0 if node.operator == "and" else 1.0
        return reduce(lambda a, b: np.where((a == decisive) | (b == decisive), decisive, (a + b) / 2), parts)

    def _column(self, node: Node) -> Column | None:
        while isinstance(node, Operation) and node.operator == "(":
            node = node.operands[0]
        return self._columns[node.name] if isinstance(node, Name) else None

    def _compare(self, sign: str, left: Node, right: Node) -> Floats:
        for one, other in ((left, right), (right, left)):
            column = self._column(one)
            if (
                column is not None
                and not column.is_date
                and isinstance(other, Literal)
                and sign in ("==", "!=")
            ):
                equal = self._equals(column, other)
                return equal if sign == "==" else 1 - equal
        columns = [self._column(left), self._column(right)]
        if any(column is not None and column.is_text for column in columns):
            result = _ORDER[sign](self._text(left), self._text(right))
            unknown = [column.missing for column in columns if column is not None]
            return np.where(np.any(unknown, axis=0), np.nan, result)
        dated = any(column is not None and column.is_date for column in columns)
        a, b = (self._date(side) if dated else self.number(side) for side in (left, right))
        if dated and any(isinstance(side, Literal) and ":" not in side.text for side in (left, right)):
            a, b = np.floor(a), np.floor(b)  # a date without a time is that whole day
        return np.where(np.isnan(a) | np.isnan(b), np.nan, _ORDER[sign](a, b))

    def _equals(self, column: Column, literal: Literal) -> Floats:
        if not literal.text.strip():
            return column.missing.astype(float)
        equal = matches(column, [literal.text])
        if not equal.any():
            self._absent.setdefault(column.name, []).append(render(literal))
        return np.where(column.missing, np.nan, equal)

    def _text(self, node: Node) -> Floats:
        if isinstance(node, Literal) and node.number is None:
            return np.array(node.text)
        column = self._column(node)
        if column is None or column.levels is None:
            raise InputError(
                f"A text column is compared with the number '{render(node)}'. "
                "If that column holds numbers, list it in `data.numeric`."
            )
        return np.array([*column.levels, ""])[np.nan_to_num(column.values, nan=-1).astype(np.intp)]

    def _date(self, node: Node) -> Floats:
        if not isinstance(node, Literal):
            if not column_names(node):
                raise InputError('Write a date in quotes, as "2024-01-31".')
            return self.number(node)
        readings = date_readings([node.text.strip()]) if node.number is None else []
        if len(readings) != 1:
            raise InputError(f'{render(node)} is compared with a date. Write it in quotes, as "2024-01-31".')
        return np.full(self._rows, readings[0][0])
