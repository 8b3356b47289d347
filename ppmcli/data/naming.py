"""Which column of which file a name means."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ppmcli.data.codes import folded
from ppmcli.data.readers.base import Table
from ppmcli.errors import InputError, short_list, suggestion

DERIVED = -1


class Place(NamedTuple):
    table: int  # 0 for the main file, then the joined ones; or DERIVED
    position: int


class Directory:
    """The columns of the files, and those derived from them. A name that two files share is written `file.name`."""

    def __init__(self, tables: Sequence[Table], join_keys: Sequence[Sequence[str]]) -> None:
        self._tables = tables
        self._derived: dict[str, Place] = {}
        self.keys = self._find_keys(join_keys)  # for each join: each key's place before it, and in it
        twins = {right for pairs in self.keys for _, right in pairs}
        places = [
            place for table in range(len(tables)) for place in self._places(table) if place not in twins
        ]
        self._index = self._indexed(places)
        self.spellings = {place: self._spelling(place) for place in places}
        for place, name in self.spellings.items():
            if name != self.header_name(place):
                self._index.setdefault(folded(name), []).append(place)

    def header_name(self, place: Place) -> str:
        return self._tables[place.table].names[place.position]

    def locate(self, name: str) -> Place | None:
        return self._derived.get(folded(name)) or self._locate(name, self._index)

    def add_derived(self, name: str, problems: list[str]) -> Place | None:
        """The place of a new column. A name that is taken, in any letter case, goes to `problems`."""
        key = folded(name)
        if key in self._derived:
            problem = f"'{self.spellings[self._derived[key]]}' is derived already. Choose another name."
        elif key in self._index:
            place = self._index[key][0]
            problem = (
                f"{self._tables[place.table].title} has a column '{self.header_name(place)}' already. "
                "Choose another name, or change the column's codes with `recode`."
            )
        else:
            place = self._derived[key] = Place(DERIVED, len(self._derived))
            self.spellings[place] = name
            return place
        problems.append(f"data.derive.{name}: {problem}")
        return None

    def resolve(self, names: Iterable[str], problems: list[str], key: str = "") -> dict[str, Place]:
        """The places of the names that have one. What is wrong with the others is added to `problems`."""
        places = {}
        for name in names:
            try:
                if place := self.locate(name):
                    places[name] = place
                    continue
                files = " or ".join(table.title for table in self._tables)
                problem = (
                    f"There is no column '{name}' in {files}.{suggestion(name, self.spellings.values())}"
                )
            except InputError as error:
                problem = str(error)
            problems.append(f"{key}: {problem}" if key else problem)
        return places

    def among(self, names: Iterable[str]) -> set[Place]:
        return set(self.resolve(names, []).values())

    def _places(self, table: int) -> list[Place]:
        return [Place(table, position) for position in range(len(self._tables[table].names))]

    def _indexed(self, places: Iterable[Place]) -> dict[str, list[Place]]:
        index: dict[str, list[Place]] = {}
        for place in places:
            index.setdefault(folded(self.header_name(place)), []).append(place)
        return index

    def _full_name(self, place: Place) -> str:
        stems = [table.title.split(".")[0] for table in self._tables]
        stem = stems[place.table]
        return f"{stem}{place.table + 1 if stems.count(stem) > 1 else ''}.{self.header_name(place)}"

    def _spelling(self, place: Place) -> str:
        name = self.header_name(place)
        shared = any(other.table != place.table for other in self._index[folded(name)])
        return self._full_name(place) if shared else name

    def _locate(self, name: str, index: Mapping[str, list[Place]]) -> Place | None:
        places = index.get(folded(name), [])
        if len({place.table for place in places}) > 1:
            choices = " or ".join(f"'{self._full_name(place)}'" for place in places)
            raise InputError(f"Column '{name}' is in more than one file. Write {choices}.")
        exact = [place for place in places if name in (self.header_name(place), self._full_name(place))]
        if len(places) > 1 and len(exact) != 1:
            found = short_list(
                [f"'{self.header_name(place)}' (column {place.position + 1})" for place in places]
            )
            fix = "Rename one in the file" if exact else "Spell it exactly as the file does"
            title = self._tables[places[0].table].title
            raise InputError(f"Column '{name}' of {title} could be any of {found}. {fix}.")
        return next(iter(exact or places), None)

    def _find_keys(self, join_keys: Sequence[Sequence[str]]) -> list[list[tuple[Place, Place]]]:
        indexes = [self._indexed(self._places(table)) for table in range(len(self._tables))]
        keys: list[list[tuple[Place, Place]]] = [[] for _ in join_keys]
        problems = []
        for number, names in enumerate(join_keys, 1):
            for name in names:
                left = next(filter(None, (self._locate(name, index) for index in indexes[:number])), None)
                right = self._locate(name, indexes[number])
                if left and right:
                    keys[number - 1].append((left, right))
                    continue
                table = self._tables[0 if right else number]
                hint = suggestion(name, table.names)
                problems.append(f"data.join: the key '{name}' is not a column of {table.title}.{hint}")
        if problems:
            raise InputError(*problems)
        return keys
