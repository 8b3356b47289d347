"""Numbered series among column names, such as repwt1 to repwt80. Nothing here reads a value."""

import re
from collections.abc import Iterable, Sequence

from ppmcli.catalog.codes import Code
from ppmcli.errors import Note, counted
from ppmcli.spec.design import DesignSpec

_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)", re.DOTALL)
_WEIGHT = r"wg?h?t|weight|fstr|gewicht|pond|poids|peso"
_METHOD = r"rep(?!o|e|ly)|brr|fay|jk|jack|boot|bs"
# Names that only replicates have, and names that a panel's or a diary's weights could have too.
_REPLICATE = rf"({_METHOD}).*({_WEIGHT})|({_WEIGHT}).*({_METHOD})|(^|[_.])(r|rep|bs)w(g?t)?[_.]?#|brr|jk\w?#"
_POSSIBLE = rf"{_WEIGHT}|(^|[_.])(w|rep|repl|replicate|fay|jk|jack|jackknife|boot|bootstrap)[_.]?#"
FEWEST_REPLICATES, FEWEST_POSSIBLE = 4, 16


def numbered_series(names: Iterable[str]) -> dict[str, dict[str, int]]:
    """Names that differ only in their last number, each with that number. A key is like 'repwt#'."""
    series: dict[str, dict[str, int]] = {}
    for name in names:
        if len(name) <= 200 and (parts := _NUMBERED.fullmatch(name)):
            series.setdefault(f"{parts[1]}#{parts[3]}".casefold(), {})[name] = int(parts[2])
    return series


def ignored_replicate_notes(
    header: Sequence[str], used: Iterable[str], replicates: Sequence[str], design: DesignSpec | None
) -> list[Note]:
    """Warn of replicate weights in the `header` that the spec leaves out. `used` is every column it names."""
    if replicates:
        return _partly_used_notes(header, replicates)
    weight = design.weight.casefold() if design and design.weight else None
    others = {name.casefold() for name in used} - {weight}
    series = []
    for pattern, numbers in numbered_series(header).items():
        names = sorted((name for name in numbers if name.casefold() != weight), key=numbers.__getitem__)
        counts_up = max(numbers.values()) <= len(numbers) + 1
        if (
            counts_up
            and len(names) >= _fewest(pattern, weight)
            and others.isdisjoint(map(str.casefold, names))
        ):
            series.append(names)
    if not series:
        return []
    listed = "; ".join(f"'{names[0]}' to '{names[-1]}'" for names in series[:5])
    if design and design.cluster:
        advice = (
            "Unless the strata and clusters are the whole design, name them in `design.replicates` instead."
        )
    else:
        advice = (
            "Without them, standard errors can be far too small. Name them in `design.replicates`, "
            "with the method that the survey's documentation gives."
        )
    message = f"The file seems to have replicate weights that the spec doesn't use: {listed}. {advice}"
    return [Note(Code.UNUSED_REPLICATES, message)]


def _fewest(pattern: str, weight: str | None) -> float:
    """How long a series of such names must be to count as replicates."""
    if re.search(_REPLICATE, pattern):
        return FEWEST_REPLICATES
    if re.search(_POSSIBLE, pattern) or (
        weight and pattern.startswith(weight.rstrip("0123456789") or weight)
    ):
        return FEWEST_POSSIBLE
    return float("inf")


def _partly_used_notes(header: Sequence[str], replicates: Sequence[str]) -> list[Note]:
    """A glob such as 'rw?' stops at 9. A member numbered 0 is usually the full weight."""
    notes, chosen = [], set(replicates)
    for numbers in numbered_series(header).values():
        last = max((number for name, number in numbers.items() if name in chosen), default=None)
        rest = [name for name, number in numbers.items() if number and name not in chosen]
        if last is not None and rest and max(numbers.values()) <= len(numbers) + 1:
            span = f"'{rest[0]}'" if len(rest) == 1 else f"'{rest[0]}' to '{rest[-1]}'"
            message = (
                f"The file has {counted(len(rest), 'more column')} named like the replicates: {span}. "
                "If they are replicates too, add them to `design.replicates.columns`."
            )
            notes.append(Note(Code.UNUSED_REPLICATES, message))
    return notes
