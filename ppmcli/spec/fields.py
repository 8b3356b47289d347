"""The kinds of value that a spec holds.

A spec's YAML scalars arrive as the text that was typed, so `no`, `010` and `1e3` keep their meaning
until the field's own type is known. Specs given as dicts hold Python values, which are turned to text.
"""

import os
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from ppmcli.spec.expressions import parse_condition

T = TypeVar("T")


class Section(BaseModel):
    """A mapping in the spec."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True, allow_inf_nan=False)


class KeyFault(ValueError):
    """A fault that a section finds in one of its keys, so that the message can give that key's line."""

    def __init__(self, message: str, *key: str | int) -> None:
        super().__init__(message)
        self.key = key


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


def _as_whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Give a whole number")
    if isinstance(value, str) and "e" in value.lower():
        with suppress(ValueError):
            return float(value)
    return value


def each_once(names: list[T]) -> list[T]:
    """Refuse a list that repeats an item, whatever its letter case."""
    seen = set()
    for name in names:
        if str(name).casefold() in seen:
            raise ValueError(f"'{name}' is listed twice. Remove one")
        seen.add(str(name).casefold())
    return names


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})

Text = Annotated[str, BeforeValidator(_as_text), _SCALAR]
Name = Annotated[str, Field(min_length=1), BeforeValidator(_as_text), _SCALAR]
Condition = Annotated[str, BeforeValidator(_as_text), AfterValidator(_checked_condition)]
Term = Name  # parsed once the file's column names are known
Whole = Annotated[int, BeforeValidator(_as_whole)]
Many = Annotated[list[T], BeforeValidator(_as_list)]
Distinct = Annotated[list[T], BeforeValidator(_as_list), AfterValidator(each_once)]
