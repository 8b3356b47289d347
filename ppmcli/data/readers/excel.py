"""One sheet of an xlsx workbook, read as a grid of text."""

import re
import warnings
import zipfile
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import time, timedelta
from itertools import islice
from typing import IO, Any

import openpyxl

from ppmcli.catalog.codes import Code
from ppmcli.data.column import number_text
from ppmcli.data.numerals import Notation, marks_shown, numeral
from ppmcli.data.readers import grid
from ppmcli.data.readers.archives import Content, check_unpacked
from ppmcli.data.readers.base import Cells, damaged
from ppmcli.data.readers.blocks import gather, row_blocks
from ppmcli.errors import InputError, short_list
from ppmcli.spec.files import FileSpec

_MAX_ROWS = 2**20  # Excel's own
_UNCOMPUTED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_EMPTY_RESULT = re.compile(rb'<c [^>]*t="str"[^>]*><f[^<]*</f>(<v ?/>|<v></v>)?</c>')


class Workbook(grid.Grid):
    def __init__(self, content: Content, spec: FileSpec) -> None:
        super().__init__(content.title, [content.path])
        self.content = content
        self.notation = Notation(spec.decimal, given=True) if spec.decimal else Notation()
        with self._book(check=True) as book:
            self.sheet = self._choose_sheet(book, spec.sheet)
            self.find_header(list(islice(_sheet_rows(book[self.sheet]), grid.SAMPLE_ROWS)))

    @contextmanager
    def _book(self, check: bool = False) -> Iterator[Any]:
        try:
            with self.content.seekable() as stream, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if check:
                    self._check(stream)
                with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
                    yield book
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise damaged(self.title, "an xlsx workbook", "its content is not valid") from error

    def _check(self, stream: IO[bytes]) -> None:
        with zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
            check_unpacked(self.title, self.content.size, sum(member.file_size for member in members))
            if not any(member.filename.endswith("workbook.xml") for member in members):
                raise InputError(
                    f"{self.title} is a document of another kind than xlsx. Save it as xlsx or CSV."
                )
            for member in members:
                if "worksheets/" in member.filename and _has_bare_formulas(archive, member):
                    self.note(
                        Code.FORMULAS_NOT_COMPUTED,
                        "some formulas have no stored result, and were read as blank. Open the workbook in "
                        "a spreadsheet program and save it.",
                    )

    def _choose_sheet(self, book: Any, given: str | None) -> str:
        names = [sheet.title for sheet in book.worksheets]
        if given is not None:
            named = [name for name in names if name.strip().casefold() == given.strip().casefold()]
            numbered = [name for number, name in enumerate(names, 1) if str(number) == given]
            if not named and not numbered:
                raise InputError(
                    f"`sheet`: {self.title} has no sheet '{given}'. It has {short_list(names, 10)}."
                )
            return str((named or numbered)[0])
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        lengths = {
            sheet.title: sum(grid.filled(row) > 1 for row in islice(_sheet_rows(sheet), grid.SAMPLE_ROWS))
            for sheet in visible or book.worksheets
        }
        chosen: str = max(lengths, key=lambda name: lengths[name])
        if others := [name for name, length in lengths.items() if length and name != chosen]:
            self.note(
                Code.SHEET_CHOSEN, f"read the sheet '{chosen}'. Set `sheet` to read {short_list(others)}."
            )
        return chosen

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        typed: dict[int, set[str]] = {position: set() for position in positions if position not in codes}
        cells = gather(lambda chosen: row_blocks(self._rows(typed), chosen), positions, codes, self.notation)
        for position, texts in typed.items():
            numerals = [found for text in texts if (found := numeral(text.strip()))]
            if numerals and not marks_shown(numerals) and not self.notation.given:
                self.note(
                    Code.DECIMAL_ASSUMED,
                    f"column '{self.names[position]}' has numbers stored as text, whose mark could be for "
                    'decimals or for thousands, as in 1.234 or 1,234. Set `decimal: "."` or `decimal: ","` '
                    "to say which mark is for decimals.",
                )
        return cells

    def _rows(self, typed: dict[int, set[str]]) -> Generator[grid.Row, None, None]:
        with self._book() as book:
            rows = islice(_sheet_values(book[self.sheet]), self.header_at + 1, None)
            yield from self.data_rows(self._row(values, typed) for values in rows)

    def _row(self, values: Sequence[Any], typed: dict[int, set[str]]) -> grid.Row:
        """Stored numbers take the mark of those typed as text, which `typed` collects if they have one."""
        width = len(self.header)
        for position, value in enumerate(values):
            if position in typed and isinstance(value, str) and ("." in value or "," in value):
                typed[position].add(value)
        mark = self.notation.decimal or "."
        return [_text(value, mark) for value in values[:width]] + [""] * (width - len(values))


def _sheet_values(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    return islice(sheet.iter_rows(values_only=True), _MAX_ROWS)


def _sheet_rows(sheet: Any) -> Iterator[grid.Row]:
    return ([_text(value) for value in values] for values in _sheet_values(sheet))


def _text(value: Any, decimal: str = ".") -> str:
    if value is None:
        return ""
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if isinstance(value, timedelta):
        value = value.total_seconds()
    return number_text(value).replace(".", decimal) if isinstance(value, float) else str(value)


def _has_bare_formulas(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    with archive.open(member) as stream:
        head = stream.read(2**22)
    return b"</f>" in head and len(_UNCOMPUTED.findall(head)) > len(_EMPTY_RESULT.findall(head))
