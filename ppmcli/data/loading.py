"""The spec's files as one table: names resolved, files joined, codes applied, new columns derived."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ppmcli.arrays import Ints, Mask
from ppmcli.data.column import Column
from ppmcli.data.conversion import convert
from ppmcli.data.derived import Derived, Formulas, derive
from ppmcli.data.evaluation import Evaluator
from ppmcli.data.identifiers import refuse_repeats
from ppmcli.data.joins import find_partners, joined
from ppmcli.data.naming import DERIVED, Directory, Place
from ppmcli.data.numerals import Notation
from ppmcli.data.readers.base import Cells, Table
from ppmcli.data.readers.opening import open_table
from ppmcli.data.suspects import suspicions
from ppmcli.data.totals import totals_notes
from ppmcli.data.words import Request, Role
from ppmcli.errors import InputError, Note, Problems
from ppmcli.spec.data import DataSpec
from ppmcli.spec.expressions import column_names, parse_condition

_COLUMN_KEYS = (
    "missing",
    "not_applicable",
    "categorical",
    "numeric",
    "case_sensitive",
    "recode",
    "labels",
    "value_labels",
)


@dataclass(frozen=True)
class Loaded:
    rows: int
    columns: dict[str, Column]  # keyed by each name as it was asked for
    notes: tuple[Note, ...]


def open_data(spec: DataSpec, frame: Any = None) -> "DataFiles":
    """Read the headers of the spec's files. A pandas DataFrame, if given, stands for the main file."""
    tables: list[Table] = []
    problems: list[str] = []
    if frame is not None:
        from ppmcli.data.readers.frames import Frame

        tables.append(Frame(frame))
    for file in [spec, *spec.join][len(tables) :]:
        try:
            tables.append(open_table(file))
        except InputError as error:
            problems.extend(error.problems)
    if problems:
        raise InputError(*problems)
    return DataFiles(spec, tables)


class DataFiles:
    """The main file, those joined to it, and the columns derived from them."""

    def __init__(self, spec: DataSpec, tables: Sequence[Table]) -> None:
        self._spec, self._tables = spec, tables
        self._directory = Directory(tables, [join.key for join in spec.join])
        self._formulas = Formulas(spec.derive, self._directory)
        self.names: tuple[str, ...] = tuple(self._directory.spellings.values())
        self.files: tuple[Path, ...] = tuple(path for table in tables for path in table.paths)

    def find(self, name: str) -> str | None:
        """The file's spelling of a name, whatever its letter case."""
        place = self._directory.locate(name)
        return None if place is None else self._directory.spellings[place]

    def load(
        self,
        names: Iterable[str],
        categorical: Collection[str] = (),
        numeric: Collection[str] = (),
        outcomes: Collection[str] = (),
    ) -> Loaded:
        """Read these columns, those that they are derived from, and those of `id` and `where`.

        `categorical` columns hold labels or identifiers, `numeric` ones must hold numbers, and `outcomes`
        are numbers wherever their text allows it. The type of any other column is detected.
        """
        spec, among = self._spec, self._directory.among
        problems: list[str] = []
        asked = self._directory.resolve(names, problems)
        identifiers = list(self._directory.resolve(spec.id, problems, "data.id").values())
        wanted = [*asked.values(), *self._where_places().values()]
        formulas = self._formulas.behind([*wanted, *identifiers])
        used = dict.fromkeys([*wanted, *self._formulas.inputs(formulas)])
        # A column that only a formula computes with is read as an outcome is.
        amounts = {place for formula in formulas.values() for place in formula.amounts} - set(wanted)
        roles: dict[Place, Role] = dict.fromkeys(amounts | among(outcomes), "outcome")
        roles.update(dict.fromkeys(among([*categorical, *spec.categorical]), "code"))
        roles.update(dict.fromkeys(among([*numeric, *spec.numeric]), "number"))
        requests = self._requests([*used, *identifiers], roles, problems)
        for place in set(identifiers) - set(used):
            requests[place] = replace(requests[place], role="code", keep_case=True, declared_categorical=True)
        columns, notes, rows = self._read(requests, problems)
        if problems:
            raise InputError(*dict.fromkeys(problems))
        summed = (columns[at] for at, request in requests.items() if not at.table and request.role != "code")
        notes += totals_notes(summed, self._tables[0].title, filtered=spec.where is not None)
        derived = []
        for place, formula in formulas.items():
            derived.append(derive(formula, columns, rows, requests[place]))
            columns[place] = derived[-1].column
        population = self._population(columns, rows)
        notes += _checked(derived, [columns[place] for place in identifiers], population)
        answers = among(outcomes) | set(self._formulas.inputs(among(outcomes)))
        for place in self._examined(used, asked.values(), categorical, numeric, outcomes):
            notes += suspicions(columns[place], requests[place], population if place in answers else None)
        return Loaded(rows, {name: columns[place] for name, place in asked.items()}, tuple(notes))

    def _where_places(self) -> dict[str, Place]:
        names = column_names(parse_condition(self._spec.where)) if self._spec.where else []
        return self._directory.resolve(names, [])

    def _population(self, columns: Mapping[Place, Column], rows: int) -> Mask:
        """The rows that `where` keeps. A faulty one keeps none here, and is reported where it is applied."""
        if self._spec.where is None:
            return np.ones(rows, dtype=bool)
        node, places = parse_condition(self._spec.where), self._where_places()
        if len(places) == len(column_names(node)):
            with suppress(InputError):
                return (
                    Evaluator({name: columns[at] for name, at in places.items()}, rows).condition(node) == 1
                )
        return np.zeros(rows, dtype=bool)

    def _examined(
        self,
        used: Iterable[Place],
        asked: Iterable[Place],
        categorical: Collection[str],
        numeric: Collection[str],
        outcomes: Collection[str],
    ) -> list[Place]:
        """The files' columns to search for undeclared codes: no weights, and no groups, whose codes show."""
        spec, among = self._spec, self._directory.among
        weights = among(numeric) - among(outcomes)
        trusted = among([*categorical, *numeric]) - among([*spec.categorical, *outcomes])
        examined = (set(asked) - trusted) | set(self._formulas.inputs(set(asked) - weights))
        examined -= among(name for name, codes in spec.missing.items() if not codes)
        return [place for place in used if place in examined and place.table != DERIVED]

    def _requests(
        self, places: Iterable[Place], roles: Mapping[Place, Role], problems: list[str]
    ) -> dict[Place, Request]:
        spec, directory = self._spec, self._directory
        given: dict[str, dict[Place, list[str]]] = {key: {} for key in _COLUMN_KEYS}
        for key in _COLUMN_KEYS:
            for name, place in directory.resolve(getattr(spec, key), problems, f"data.{key}").items():
                given[key].setdefault(place, []).append(name)
        for key in ("recode", "labels", "value_labels"):
            for first, second, *_ in (names for names in given[key].values() if len(names) > 1):
                problems.append(f"data.{key}: '{first}' and '{second}' are the same column. Keep one.")

        def entries(key: str, place: Place) -> list[Any]:
            return [getattr(spec, key)[name] for name in given[key].get(place, ())]

        return {
            place: Request(
                directory.spellings[place],
                "data.derive" if place.table == DERIVED else self._tables[place.table].title,
                roles.get(place, "any"),
                [code for codes in entries("missing", place) for code in codes],
                [code for codes in entries("not_applicable", place) for code in codes],
                keep_case=place in given["case_sensitive"],
                declared_categorical=place in given["categorical"],
                recode=next(iter(entries("recode", place)), {}),
                label=next(iter(entries("labels", place)), ""),
                value_labels=next(iter(entries("value_labels", place)), {}),
            )
            for place in places
        }

    def _read(
        self, requests: Mapping[Place, Request], problems: list[str]
    ) -> tuple[dict[Place, Column], list[Note], int]:
        columns: dict[Place, Column] = {}
        keys: dict[Place, Column] = {}  # in the rows of the main file
        notes: list[Note] = []
        rows = 0
        for number, table in enumerate(self._tables):
            try:
                cells = self._cells(number, requests)
                rows = rows or len(next(iter(cells.values())).numbers)
                notes.extend(table.notes)
                partners = self._join(number, cells, keys, notes)
            except InputError as error:
                problems.extend(error.problems)
                continue
            for place in [place for place in requests if place in cells]:
                try:
                    column, more = convert(cells.pop(place), requests[place])
                except InputError as error:
                    problems.extend(error.problems)
                    continue
                columns[place] = column if partners is None else joined(column, partners)
                notes.extend(more)
        return columns, notes, rows

    def _key_places(self, number: int) -> set[Place]:
        pairs = (pair for join in self._directory.keys for pair in join)
        return {place for pair in pairs for place in pair if place.table == number}

    def _cells(self, number: int, requests: Mapping[Place, Request]) -> dict[Place, Cells]:
        table, keys = self._tables[number], self._key_places(number)
        places = sorted(keys | {place for place in requests if place.table == number}) or [Place(number, 0)]
        codes = keys | {place for place in places if place in requests and requests[place].role == "code"}
        cells = table.read([place.position for place in places], {place.position for place in codes})
        if not len(cells[0].numbers):
            raise InputError(f"{table.title} has a header but no rows of data.")
        if decimal := [self._spec, *self._spec.join][number].decimal:
            cells = [replace(column, notation=Notation(decimal, given=True)) for column in cells]
        return dict(zip(places, cells, strict=True))

    def _join(
        self, number: int, cells: Mapping[Place, Cells], keys: dict[Place, Column], notes: list[Note]
    ) -> Ints | None:
        """Match a joined file's rows to the main file's, and keep its key columns for later joins."""
        title, name = self._tables[number].title, self._directory.header_name
        found = {
            place: convert(cells[place], Request(name(place), title, "code", keep_case=True))[0]
            for place in self._key_places(number)
        }
        if number == 0:
            keys.update(found)
            return None
        pairs = self._directory.keys[number - 1]
        if any(left not in keys for left, _ in pairs):
            raise InputError  # the earlier file's own problem is already listed
        partners, more = find_partners([keys[left] for left, _ in pairs], [found[r] for _, r in pairs], title)
        notes.extend(more)
        keys.update({place: joined(column, partners) for place, column in found.items()})
        return partners


def _checked(derived: Sequence[Derived], identifiers: Sequence[Column], population: Mask) -> list[Note]:
    """The checks that concern only the rows which `where` keeps."""
    problems, notes = Problems(), []
    for column in derived:
        with problems.at():
            notes += column.checked(population)
    if identifiers:
        with problems.at():
            notes += refuse_repeats(identifiers, population)
    problems.raise_any()
    return notes
