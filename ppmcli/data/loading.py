"""The spec's files as one table: names resolved, files joined, codes applied."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ppmcli.arrays import Ints
from ppmcli.data.codes import folded, matches
from ppmcli.data.column import Column
from ppmcli.data.conversion import Request, convert
from ppmcli.data.joins import find_partners, joined
from ppmcli.data.numerals import Notation
from ppmcli.data.quoting import yaml_text
from ppmcli.data.readers import open_table
from ppmcli.data.readers.base import Cells, Table
from ppmcli.data.suspects import suspected_codes
from ppmcli.errors import InputError, Note, short_list, suggestion
from ppmcli.spec.data import DataSpec


@dataclass(frozen=True)
class Loaded:
    rows: int
    columns: dict[str, Column]  # keyed by each name as it was asked for
    notes: tuple[Note, ...]


class _Place(NamedTuple):
    table: int
    position: int


def open_data(spec: DataSpec, frame: Any = None) -> "Source":
    """Read the headers of the spec's files. A pandas DataFrame, if given, stands for the main file."""
    tables, problems = [], []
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
    """The main file and those joined to it. A name that two files share is written `file.name`."""

    def __init__(self, spec: DataSpec, tables: Sequence[Table]) -> None:
        self._spec, self._tables = spec, tables
        self.files: tuple[Path, ...] = tuple(path for table in tables for path in table.paths)
        self._keys = self._find_keys()
        hidden = {right for pairs in self._keys for _, right in pairs}
        places = [place for place in self._places(range(len(tables))) if place not in hidden]
        self._by_name = self._index(places)
        self._spelling = {place: self._unique_name(place) for place in places}
        for place, name in self._spelling.items():
            if name != self._own_name(place):
                self._by_name.setdefault(folded(name), []).append(place)
        self.names: tuple[str, ...] = tuple(self._spelling.values())

    def find(self, name: str) -> str | None:
        """The file's spelling of a name, whatever its letter case."""
        place = self._locate(name, self._by_name)
        return None if place is None else self._spelling[place]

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
        problems: list[str] = []
        asked = self._resolve(names, "", problems)
        requests = self._requests(asked.values(), categorical, numeric, outcomes, problems)
        columns, notes, rows = self._read(requests, problems)
        if problems:
            raise InputError(*dict.fromkeys(problems))
        silenced = self._resolve([name for name, codes in self._spec.missing.items() if not codes], "", [])
        declared = self._resolve(self._spec.categorical, "", [])
        design = set(self._resolve([*categorical, *numeric], "", []).values()) - set(declared.values())
        for place, request in requests.items():
            if place not in silenced.values() and (place not in design or place in self._among(outcomes)):
                notes.extend(_suspicions(columns[place], request))
        return Loaded(rows, {name: columns[place] for name, place in asked.items()}, tuple(notes))

    def _places(self, tables: Iterable[int]) -> list[_Place]:
        return [
            _Place(table, position) for table in tables for position in range(len(self._tables[table].names))
        ]

    def _own_name(self, place: _Place) -> str:
        return self._tables[place.table].names[place.position]

    def _full_name(self, place: _Place) -> str:
        stems = [table.title.split(".")[0] for table in self._tables]
        stem = stems[place.table]
        return f"{stem}{place.table + 1 if stems.count(stem) > 1 else ''}.{self._own_name(place)}"

    def _unique_name(self, place: _Place) -> str:
        name = self._own_name(place)
        shared = any(other.table != place.table for other in self._by_name[folded(name)])
        return self._full_name(place) if shared else name

    def _index(self, places: Iterable[_Place]) -> dict[str, list[_Place]]:
        index: dict[str, list[_Place]] = {}
        for place in places:
            index.setdefault(folded(self._own_name(place)), []).append(place)
        return index

    def _locate(self, name: str, index: Mapping[str, list[_Place]]) -> _Place | None:
        places = index.get(folded(name), [])
        if len({place.table for place in places}) > 1:
            choices = " or ".join(f"'{self._full_name(place)}'" for place in places)
            raise InputError(f"Column '{name}' is in more than one file. Write {choices}.")
        exact = [place for place in places if name in (self._own_name(place), self._full_name(place))]
        if len(places) > 1 and len(exact) != 1:
            found = short_list(
                [f"'{self._own_name(place)}' (column {place.position + 1})" for place in places]
            )
            fix = "Rename one in the file" if exact else "Spell it exactly as the file does"
            raise InputError(
                f"Column '{name}' of {self._tables[places[0].table].title} could be {found}. {fix}."
            )
        return next(iter(exact or places), None)

    def _find_keys(self) -> list[list[tuple[_Place, _Place]]]:
        """For each join, the key's columns in an earlier file and in the joined one."""
        indexes = [self._index(self._places([number])) for number in range(len(self._tables))]
        keys, problems = [], []
        for number, join in enumerate(self._spec.join, 1):
            pairs = []
            for name in join.key:
                left = next(
                    (found for index in indexes[:number] if (found := self._locate(name, index))), None
                )
                right = self._locate(name, indexes[number])
                if left and right:
                    pairs.append((left, right))
                    continue
                table = self._tables[0 if right else number]
                problems.append(
                    f"data.join: the key '{name}' is not a column of {table.title}.{suggestion(name, table.names)}"
                )
            keys.append(pairs)
        if problems:
            raise InputError(*problems)
        return keys

    def _resolve(self, names: Iterable[str], key: str, problems: list[str]) -> dict[str, _Place]:
        places = {}
        for name in names:
            try:
                if place := self._locate(name, self._by_name):
                    places[name] = place
                else:
                    files = " or ".join(table.title for table in self._tables)
                    problems.append(
                        f"{key}There is no column '{name}' in {files}.{suggestion(name, self.names)}"
                    )
            except InputError as error:
                problems.extend(error.problems)
        return places

    def _among(self, names: Iterable[str]) -> set[_Place]:
        return set(self._resolve(names, "", []).values())

    def _requests(
        self,
        places: Iterable[_Place],
        categorical: Collection[str],
        numeric: Collection[str],
        outcomes: Collection[str],
        problems: list[str],
    ) -> dict[_Place, Request]:
        spec = self._spec
        given = {
            key: self._resolve(getattr(spec, key), f"data.{key}: ", problems)
            for key in ("missing", "not_applicable", "categorical", "numeric", "case_sensitive")
        }
        roles = dict.fromkeys(self._among(outcomes), "outcome")
        roles |= dict.fromkeys(self._among([*categorical, *spec.categorical]), "code")
        roles |= dict.fromkeys(self._among([*numeric, *spec.numeric]), "number")

        def codes(key: str, place: _Place) -> list[str]:
            return [
                code for name, at in given[key].items() if at == place for code in getattr(spec, key)[name]
            ]

        return {
            place: Request(
                self._spelling[place],
                self._tables[place.table].title,
                roles.get(place, "any"),
                codes("missing", place),
                codes("not_applicable", place),
                keep_case=place in given["case_sensitive"].values(),
            )
            for place in places
        }

    def _read(
        self, requests: Mapping[_Place, Request], problems: list[str]
    ) -> tuple[dict[_Place, Column], list[Note], int]:
        columns: dict[_Place, Column] = {}
        keys: dict[_Place, Column] = {}
        notes: list[Note] = []
        rows = 0
        key_places = {place for pairs in self._keys for pair in pairs for place in pair}
        for number, table in enumerate(self._tables):
            try:
                cells = self._cells(number, requests, key_places)
                rows = rows or len(next(iter(cells.values())).numbers)
                notes.extend(table.notes)
                for place in key_places.intersection(cells):
                    request = Request(self._own_name(place), table.title, "code", keep_case=True)
                    keys[place] = convert(cells[place], request)[0]
                partners = self._partners(number, keys, notes)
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

    def _cells(
        self, number: int, requests: Mapping[_Place, Request], keys: set[_Place]
    ) -> dict[_Place, Cells]:
        table = self._tables[number]
        places = sorted(place for place in {*requests, *keys} if place.table == number) or [_Place(number, 0)]
        codes = {place.position for place in places if place not in requests or place in keys}
        codes |= {place.position for place in places if place in requests and requests[place].role == "code"}
        cells = table.read([place.position for place in places], codes)
        if not len(cells[0].numbers):
            raise InputError(f"{table.title} has a header but no rows of data.")
        if decimal := [self._spec, *self._spec.join][number].decimal:
            cells = [replace(column, notation=Notation(decimal, given=True)) for column in cells]
        return dict(zip(places, cells, strict=True))

    def _partners(self, number: int, keys: dict[_Place, Column], notes: list[Note]) -> Ints | None:
        """Match a joined file's rows, and move its key columns into the main file's rows for later joins."""
        if number == 0:
            return None
        pairs = self._keys[number - 1]
        if any(left not in keys for left, _ in pairs):
            raise InputError()  # the earlier file's own problem is already listed
        ours, theirs = [keys[left] for left, _ in pairs], [keys[right] for _, right in pairs]
        own = {place: keys.pop(place) for place in list(keys) if place.table == number}
        partners, more = find_partners(ours, theirs, self._tables[number].title)
        notes.extend(more)
        keys.update({place: joined(column, partners) for place, column in own.items()})
        return partners


def _suspicions(column: Column, request: Request) -> list[Note]:
    codes = suspected_codes(column)
    if not codes:
        return []
    rows = int(matches(column, codes).sum())
    line = request.fix("missing", ", ".join([*map(yaml_text, request.missing), *codes]))
    message = (
        f"Column '{request.name}' has {' and '.join(codes)} in {rows:,} row{'s' * (rows > 1)}, which looks like a "
        f"code for no answer but was used as a value. If it is a code, add {line} under `data`."
    )
    return [Note("possible_missing_code", message)]
