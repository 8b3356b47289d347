"""Model terms: x, log(x), x^2, spline(x, 4), the interaction a:b, and a*b for a, b and a:b."""

from collections.abc import Callable, Iterable

from ppmcli.spec import limits
from ppmcli.spec.expressions import Literal, Name, Node, Operation, column_names, parse, render, walk

Product = tuple[Node, ...]


def parse_terms(text: str, is_column: Callable[[str], bool]) -> list[Product]:
    """The products of factors that one entry stands for. A column's whole name needs no backticks."""
    if is_column(text):
        return [(Name(text),)]
    try:
        return _expand(parse(text))
    except ValueError:
        if any(sign in text for sign in "():*^`+"):
            raise
        return [(Name(text),)]


def canonical(products: Iterable[Product]) -> list[Product]:
    """Each product once, in an order that doesn't depend on the spec's."""
    distinct: dict[tuple[str, ...], Product] = {}
    for product in products:
        factors = {render(factor).casefold(): factor for factor in product}
        distinct.setdefault(tuple(sorted(factors)), tuple(factors[key] for key in sorted(factors)))
    return [distinct[key] for key in sorted(distinct, key=lambda key: (len(key), key))]


def product_columns(product: Product) -> list[str]:
    return [name for factor in product for name in column_names(factor)]


def spline_df(factor: Node) -> int:
    """The number of columns of a spline, and 0 for any other factor."""
    if not (isinstance(factor, Operation) and factor.operator == "spline"):
        return 0
    df = factor.operands[1]
    if not (isinstance(df, Literal) and df.number in range(1, limits.SPLINE_DF + 1)):
        raise ValueError(f"A spline's degrees of freedom are a whole number from 1 to {limits.SPLINE_DF}")
    return int(df.number or 0)


def _expand(node: Node) -> list[Product]:
    operator = node.operator if isinstance(node, Operation) else ""
    operands = node.operands if isinstance(node, Operation) else ()
    if operator == "(":
        return _expand(operands[0])
    if operator in ("+", "-") and len(operands) > 1:
        raise ValueError(
            "List predictors one by one, as [a, b]. For arithmetic write I(a + b), "
            "and put a name that has a sign in `backticks`"
        )
    if operator not in ("*", ":") or (operator == "*" and not all(map(column_names, operands))):
        return [(_factor(node),)]
    products = _expand(operands[0])
    for operand in operands[1:]:
        others = _expand(operand)
        if len(products[-1]) + len(others[-1]) > limits.INTERACTION_FACTORS:
            raise ValueError(f"An interaction has at most {limits.INTERACTION_FACTORS} factors")
        crossed = [first + second for first in products for second in others]
        products = products + others + crossed if operator == "*" else crossed
    return products


def _factor(node: Node) -> Node:
    if not column_names(node):
        raise ValueError("A term must name a column")
    spline_df(node)
    for part in walk(node):
        if isinstance(part, Operation) and (part.operator == ":" or (part is not node and spline_df(part))):
            raise ValueError("An interaction or a spline can't stand inside a function or arithmetic")
    return node
