"""The spec's files as one table: names resolved, files joined, codes applied."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ppmcli.arrays import Ints
from ppmcli.data.column import Column
from ppmcli.data.conversion import convert
from ppmcli.data.joins import find_partners, joined
from ppmcli.data.naming import Directory, Place
from ppmcli.data.numerals import Notation
from ppmcli.data.readers.base import Cells, Table
from ppmcli.data.readers.opening import open_table
from ppmcli.data.suspects import suspicion
from ppmcli.data.totals import totals_notes
from ppmcli.data.words import Request, Role
from ppmcli.errors import InputError, Note
from ppmcli.spec.data import DataSpec

_COLUMN_KEYS = ("missing", "not_applicable", "categorical", "numeric", "case_sensitive")


@dataclass(frozen=True)
class Loaded:
    rows: int
    columns: dict[str, Column]  # keyed by each name as it was asked for
    notes: tuple[Note, ...]


def open_data(spec: DataSpec, frame: Any = None) -> "Source":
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
    return Source(spec, tables)


class Source:
    """The main file and those joined to it."""

    def __init__(self, spec: DataSpec, tables: Sequence[Table]) -> None:
        self._spec, self._tables = spec, tables
        self._directory = Directory(tables, [join.key for join in spec.join])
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
        """Read these columns and no others.

        `categorical` columns hold labels or identifiers, `numeric` ones must hold numbers, and `outcomes`
        are numbers wherever their text allows it. The type of any other column is detected.
        """
        spec, among = self._spec, self._directory.among
        problems: list[str] = []
        asked = self._directory.resolve(names, problems)
        roles: dict[Place, Role] = dict.fromkeys(among(outcomes), "outcome")
        roles.update(dict.fromkeys(among([*categorical, *spec.categorical]), "code"))
        roles.update(dict.fromkeys(among([*numeric, *spec.numeric]), "number"))
        requests = self._requests(asked.values(), roles, problems)
        columns, notes, rows = self._read(requests, problems)
        if problems:
            raise InputError(*dict.fromkeys(problems))
        amounts = (columns[at] for at, request in requests.items() if not at.table and request.role != "code")
        notes += totals_notes(amounts, self._tables[0].title, filtered=spec.where is not None)
        trusted = among([*categorical, *numeric]) - among([*spec.categorical, *outcomes])
        trusted |= among(name for name, codes in spec.missing.items() if not codes)
        for place, request in requests.items():
            if place not in trusted and (note := suspicion(columns[place], request)):
                notes.append(note)
        return Loaded(rows, {name: columns[place] for name, place in asked.items()}, tuple(notes))

    def _requests(
        self, places: Iterable[Place], roles: Mapping[Place, Role], problems: list[str]
    ) -> dict[Place, Request]:
        spec, directory = self._spec, self._directory
        given = {key: directory.resolve(getattr(spec, key), problems, f"data.{key}") for key in _COLUMN_KEYS}

        def codes(key: str, place: Place) -> list[str]:
            names = [name for name, at in given[key].items() if at == place]
            return [code for name in names for code in getattr(spec, key)[name]]

        return {
            place: Request(
                directory.spellings[place],
                self._tables[place.table].title,
                roles.get(place, "any"),
                codes("missing", place),
                codes("not_applicable", place),
                keep_case=place in given["case_sensitive"].values(),
                declared_categorical=place in given["categorical"].values(),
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
        title, name = self._tables[number].title, self._directory.own_name
        own = {
            place: convert(cells[place], Request(name(place), title, "code", keep_case=True))[0]
            for place in self._key_places(number)
        }
        if number == 0:
            keys.update(own)
            return None
        pairs = self._directory.keys[number - 1]
        if any(left not in keys for left, _ in pairs):
            raise InputError  # the earlier file's own problem is already listed
        partners, more = find_partners([keys[left] for left, _ in pairs], [own[r] for _, r in pairs], title)
        notes.extend(more)
        keys.update({place: joined(column, partners) for place, column in own.items()})
        return partners
