"""The kinds of value that a spec holds.

A spec's YAML scalars arrive as the text that was typed, so `no`, `010` and `1e3` keep their meaning
until the field's own type is known. Specs given as dicts hold Python values, which are turned to text.
"""

import os
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from ppmcli.spec.expressions import parse_condition
from ppmcli.spec.terms import parse_terms

T = TypeVar("T")


class Section(BaseModel):
    """A mapping in the spec."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


def _as_text(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def _checked_condition(text: str) -> str:
    parse_condition(text)
    return text


def _checked_term(text: str) -> str:
    parse_terms(text)
    return text


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})

Text = Annotated[str, BeforeValidator(_as_text), _SCALAR]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text), _SCALAR]
Condition = Annotated[str, BeforeValidator(_as_text), AfterValidator(_checked_condition)]
Term = Annotated[Name, AfterValidator(_checked_term)]
Many = Annotated[list[T], BeforeValidator(_as_list)]
