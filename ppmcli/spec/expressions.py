"""The parser of conditions, terms and derived columns. It builds a tree of nodes, and never runs any text."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ppmcli.errors import suggestion
from ppmcli.spec import limits

# Each function's fewest and most arguments, and how it is written.
FUNCTIONS = {
    "log": (1, 1, "log(x)"),
    "sqrt": (1, 1, "sqrt(x)"),
    "abs": (1, 1, "abs(x)"),
    "missing": (1, 1, "missing(x)"),
    "i": (1, 1, "I(x)"),
    "spline": (2, 2, "spline(x, 4)"),
    "cut": (2, limits.MODEL_COLUMNS, "cut(x, 18, 45, 65), with the value at which each class starts"),
    "if": (2, 3, "if(condition, value, other value)"),
}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_SPELLINGS = {"=": "==", "<>": "!=", "**": "^", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not"}
_TOKEN = re.compile(
    r"""\s*(?:
    (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?![\w.])
    | (?P<word>[\w.]+)
    | `(?P<name>[^`]+)`
    | (?P<text>"[^"]*"|'[^']*'|“[^”]*”|‘[^’]*’)
    | (?P<sign>==|!=|<>|<=|>=|\*\*|&&|\|\||[-+*/^:<>=()\[\],&|!])
    )""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Literal:
    """A constant, as it was typed. `number` is None for text."""

    text: str
    number: float | None = None


@dataclass(frozen=True)
class Operation:
    """An operator or function with its operands. `in` has the value first, then the choices."""

    operator: str
    operands: tuple["Node", ...]


Node = Name | Literal | Operation


def parse(text: str) -> Node:
    """Raises ValueError, with the place and the cause."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise ValueError(
            f"The expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters"
        )
    parser = _Parser(text)
    node = parser.either()
    if parser.kind != "end":
        raise parser.error("an operator")
    if _depth(node) > limits.EXPRESSION_DEPTH:
        raise _too_deep()
    return node


def parse_condition(text: str) -> Node:
    node = parse(text)
    for part in walk(node):
        if isinstance(part, Operation) and part.operator in (":", "spline"):
            raise ValueError(
                f"'{part.operator}' belongs in predictors, not in a condition or a derived column"
            )
    return node


def walk(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from walk(operand)


def column_names(node: Node) -> list[str]:
    return list(dict.fromkeys(part.name for part in walk(node) if isinstance(part, Name)))


def render(node: Node) -> str:
    """The expression in a standard spelling, for messages and the names of coefficients."""
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Literal):
        return f'"{node.text}"' if node.number is None else node.text
    parts = [render(operand) for operand in node.operands]
    if node.operator in FUNCTIONS or node.operator == "(":
        return {"i": "I", "(": ""}.get(node.operator, node.operator) + f"({', '.join(parts)})"
    if node.operator == "in":
        return f"{parts[0]} in [{', '.join(parts[1:])}]"
    if len(parts) == 1:
        return ("not " if node.operator == "not" else node.operator) + parts[0]
    return (node.operator if node.operator in ":^" else f" {node.operator} ").join(parts)


def _depth(node: Node) -> int:
    depth, layer = 0, [node]
    while layer:
        depth += 1
        parts = {id(part): part for item in layer if isinstance(item, Operation) for part in item.operands}
        layer = list(parts.values())
    return depth


def _too_deep() -> ValueError:
    return ValueError(f"The expression is nested deeper than the limit of {limits.EXPRESSION_DEPTH} levels")


def _check_breaks(breaks: list[Node]) -> None:
    """Dates, which stand in quotes, are checked once they are read."""
    numbers = [part.number for part in breaks if isinstance(part, Literal) and part.number is not None]
    if not all(isinstance(part, Literal) for part in breaks) or numbers != sorted(set(numbers)):
        raise ValueError(
            "The breaks of cut are numbers in rising order, as in cut(x, 18, 45, 65). "
            "The first and last classes are open, so they need no break"
        )


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str) -> None:
        self.text, self.end, self.depth = text.rstrip(), 0, 0
        self.kind, self.value, self.start = "", "", 0
        self.advance()

    def advance(self) -> str:
        previous, self.start = self.value, self.end
        if self.end >= len(self.text):
            self.kind, self.value = "end", ""
            return previous
        match = _TOKEN.match(self.text, self.end)
        if match is None:
            self.kind = "unknown"
            raise self.error("a column name, a number, quoted text or an operator")
        self.kind, self.end = str(match.lastgroup), match.end()
        self.value = match[self.kind]
        if self.kind == "sign":
            self.value = _SPELLINGS.get(self.value, self.value)
        elif self.kind == "word" and self.value.lower() in ("and", "or", "not", "in"):
            self.kind, self.value = "sign", self.value.lower()
        return previous

    def at(self, *signs: str) -> bool:
        return self.kind == "sign" and self.value in signs

    def expect(self, sign: str) -> None:
        if not self.at(sign):
            raise self.error(f"'{sign}'")
        self.advance()

    def error(self, wanted: str) -> ValueError:
        if self.kind == "end":
            return ValueError(f"The expression ends where {wanted} should follow")
        return ValueError(
            f"Expected {wanted} at '{self.text[self.start :].strip()[:30]}'. "
            "Put text in quotes, and column names with spaces or signs in `backticks`"
        )

    def nested(self, part: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise _too_deep()
        node = part()
        self.depth -= 1
        return node

    def series(self, sign: str, part: Callable[[], Node]) -> list[Node]:
        parts = [part()]
        while self.at(sign):
            self.advance()
            parts.append(part())
        return parts

    def chain(self, sign: str, part: Callable[[], Node]) -> Node:
        parts = self.series(sign, part)
        return parts[0] if len(parts) == 1 else Operation(sign, tuple(parts))

    def either(self) -> Node:
        return self.chain("or", lambda: self.chain("and", self.negation))

    def negation(self) -> Node:
        if self.at("not"):
            return Operation(self.advance(), (self.nested(self.negation),))
        return self.comparison()

    def comparison(self) -> Node:
        left = self.sum()
        if self.at("not", "in"):
            negated = self.at("not") and bool(self.advance())
            self.expect("in")
            member = Operation("in", (left, *self.choices()))
            return Operation("not", (member,)) if negated else member
        if not self.at(*COMPARISONS):
            return left
        sign, middle = self.advance(), self.sum()
        first = Operation(sign, (left, middle))
        if not self.at(*COMPARISONS):
            return first
        if not isinstance(middle, Name):
            raise self.error("'and' or 'or'")
        return Operation("and", (first, Operation(self.advance(), (middle, self.sum()))))

    def choices(self) -> list[Node]:
        closing = ")" if self.at("(") else "]"
        self.expect("(" if closing == ")" else "[")
        choices = self.series(",", self.signed)
        self.expect(closing)
        return choices

    def sum(self) -> Node:
        node = self.product()
        while self.at("+", "-"):
            sign = self.advance()
            joined = sign == "+" and isinstance(node, Operation) and node.operator == "+"
            earlier = node.operands if joined and isinstance(node, Operation) else (node,)
            node = Operation(sign, (*earlier, self.product()))
        return node

    def product(self) -> Node:
        node = self.chain(":", self.signed)
        while self.at("*", "/"):
            node = Operation(self.advance(), (node, self.chain(":", self.signed)))
        return node

    def signed(self) -> Node:
        if self.at("-", "+"):
            sign, operand = self.advance(), self.nested(self.signed)
            if sign == "+":
                return operand
            if isinstance(operand, Literal) and operand.number is not None and operand.number >= 0:
                return Literal("-" + operand.text, -operand.number)
            return Operation("-", (operand,))
        node = self.atom()
        return Operation(self.advance(), (node, self.nested(self.signed))) if self.at("^") else node

    def atom(self) -> Node:
        if self.at("("):
            self.advance()
            inner = self.nested(self.either)
            self.expect(")")
            return Operation("(", (inner,))
        if self.kind in ("sign", "end"):
            raise self.error("a column name or a value")
        kind, value = self.kind, self.advance()
        if kind == "number":
            return Literal(value, float(value))
        if kind == "text":
            return Literal(value[1:-1])
        if kind == "word" and self.at("("):
            return self.call(value)
        if kind == "word" and value.lower() in ("true", "false"):
            return Literal(value.lower(), float(value.lower() == "true"))
        return Name(value)

    def call(self, name: str) -> Node:
        if name.lower() not in FUNCTIONS:
            known = [usage.partition("(")[0] for _, _, usage in FUNCTIONS.values()]
            raise ValueError(
                f"There is no function '{name}'.{suggestion(name, known)} Use {', '.join(known)}"
            )
        self.advance()
        operands = self.series(",", lambda: self.nested(self.either))
        self.expect(")")
        fewest, most, usage = FUNCTIONS[name.lower()]
        if not fewest <= len(operands) <= most:
            raise ValueError(f"Write {usage}")
        if name.lower() == "cut":
            _check_breaks(operands[1:])
        return Operation(name.lower(), tuple(operands))
