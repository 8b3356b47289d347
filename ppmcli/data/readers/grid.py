"""Finding the table in a sheet or text file: its delimiter, its header and the rows that hold data."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from ppmcli.catalog.codes import Code
from ppmcli.data.numerals import Notation, marks_shown, numeral
from ppmcli.data.readers.base import Table, column_names
from ppmcli.data.words import DOUBTFUL_MISSING, PLAIN_MISSING
from ppmcli.errors import InputError, row_list

Row = list[str]
SAMPLE_ROWS = 200
_TOTAL = re.compile(r"\s*(grand )?(totals?|totaal|totale|sum|summe|gesamt):?\s*", re.IGNORECASE)
_UNIT = re.compile(r"-|\(.+\)|\[.+\]|[%$€£]|EUR|USD|GBP|CHF|kg|g|cm|km|m|h|min|years?|months|days|count|n")
_MAX_FOOTER_ROWS = 20
_MAX_LABEL_ROWS = 2


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def filled(row: Row) -> int:
    return sum(1 for cell in row if cell and not cell.isspace())


def _numbers(row: Row) -> int:
    return sum(1 for cell in row if numeral(cell.strip()))


def header_position(sample: Sequence[Row]) -> int | None:
    """The first row that is not empty, a title or a comment."""
    rows = [(position, row, count) for position, row in enumerate(sample) if (count := filled(row))]
    if not rows:
        return None
    fullest = sorted(count for _, _, count in rows)[len(rows) * 3 // 4]
    for (position, row, count), (_, below, count_below) in zip(rows, rows[1:], strict=False):
        unnamed_first = not row[0].strip() and count >= fullest - 1
        sparse = count <= fullest / 2 and not unnamed_first
        comment = row[0].startswith("#") and (count < fullest or not _numbers(below) or below[0][:1] == "#")
        above_header = count < count_below and not _numbers(below) and not unnamed_first
        if not (sparse or comment or above_header):
            return position
    return rows[-1][0]


def looks_like_data(header: Sequence[str]) -> bool:
    """Whether a would-be header holds numbers other than years, or than a few codes among names."""
    cells = [cell.strip() for cell in header if cell.strip()]
    numbers = [cell for cell in cells if numeral(cell) and not re.fullmatch(r"(19|20)\d\d", cell)]
    return len(numbers) == len(cells) or (
        len(numbers) >= len(cells) / 2 and not all(cell.isdigit() for cell in numbers)
    )


def _is_units_row(rows: Sequence[Row]) -> bool:
    """Whether the first row holds only such cells as `-`, `(kg)` or `EUR`, all above numbers."""
    if len(rows) < 3 or filled(rows[0]) < 2:
        return False
    for position, cell in enumerate(map(str.strip, rows[0])):
        below = [row[position] for row in rows[1:20] if position < len(row)]
        if cell and not (_UNIT.fullmatch(cell) and (cell[0] in "-([" or _numbers(below))):
            return False
    return not _numbers(rows[0]) and not any("-" in map(str.strip, row) for row in rows[1:])


def _is_label_row(rows: Sequence[Row]) -> bool:
    """Whether the first row has no number, and a text of its own above each of three columns of numbers."""
    if len(rows) < 5 or any(numeral(cell.strip()) for cell in rows[0]):
        return False
    uses = Counter(cell.strip() for row in rows for cell in row)
    labels = 0
    for position, cell in enumerate(map(str.strip, rows[0])):
        below = [row[position] for row in rows[1:20] if position < len(row)]
        distinct = (
            len(cell) > 2 and uses[cell] == 1 and cell.casefold() not in PLAIN_MISSING | DOUBTFUL_MISSING
        )
        labels += distinct and _numbers(below) > filled(below) / 2
    return labels >= 3


def find_delimiter(lines: Sequence[str]) -> str:
    """The delimiter under which most rows are as wide as the header."""

    def fit(delimiter: str) -> tuple[float, bool, int]:
        sample = list(islice(split_lines(lines, delimiter), SAMPLE_ROWS))
        position = header_position(sample)
        if position is None or len(sample[position]) < 2:
            return 0, False, 0
        width = len(sample[position])
        widths = Counter(len(row) for row in sample[position:] if filled(row))
        fitting = widths[width] + 0.9 * widths[width + 1] + 0.5 * sum(widths[n] for n in range(2, width))
        share = fitting / sum(1 for row in sample if filled(row))
        # Commas also stand in names and numbers, so they lose a tie.
        return share / (4 if looks_like_data(sample[position]) else 1), delimiter != ",", width

    fits = {delimiter: fit(delimiter) for delimiter in ",;\t|"}
    best = max(fits, key=lambda delimiter: fits[delimiter])
    if fits[best][0] > 0.25:
        return best
    if fit(" ")[0] > 0.8:
        return " "
    single = len(lines[0].split(best)) == 1 and best == "," and fits[best][0] > 0
    return ";" if single and not looks_like_data(lines[:1]) else best  # one column with decimal commas


def find_notation(sample: Sequence[Row], delimiter: str) -> Notation:
    """The decimal mark that the numeric columns of these rows agree on."""
    marks: set[str] = set()
    unsure = pointed = False
    for position in range(max(map(len, sample), default=0)):
        cells = {row[position].strip() for row in sample if position < len(row)}
        marked = [cell for cell in cells if len(cell) > 1 and ("," in cell or "." in cell)][:20]
        numerals = [found for cell in marked if (found := numeral(cell))]
        if len(numerals) > len(marked) / 2:
            marks |= marks_shown(numerals)
            pointed = pointed or any("." in cell for cell in marked)
            # 857 beside 1.234 hints at thousands; a program that rounds to three decimals seldom writes it.
            unsure |= any("," in cell for cell in marked) or any(
                cell.isdigit() and len(cell) == 3 for cell in cells
            )
    if len(marks) == 1:
        return Notation(marks.pop())
    if delimiter == ";" or (unsure and delimiter != ","):
        return Notation(None)
    return Notation(".", assumed=pointed and not marks and (unsure or delimiter != ","))


class Grid(Table):
    """A table whose header is one of its rows."""

    header: Row
    header_at: int  # its last row, which may be one of labels or units

    def find_header(self, sample: Sequence[Row], row_names: bool = False) -> None:
        """`row_names` says that R may have written the file, with no name above its first field."""
        position = header_position(sample)
        if position is None:
            raise InputError(f"{self.title} is empty.")
        header = [cell.strip() for cell in sample[position]]
        if looks_like_data(header):
            raise InputError(f"{self.title} seems to have no header. Add a first row that names the columns.")
        if titles := sum(1 for row in sample[:position] if filled(row)):
            self.note(
                Code.ROWS_SKIPPED,
                f"the header is row {position + 1}; skipped {titles} title row(s) above it.",
            )
        below = [row for row in sample[position + 1 :] if filled(row)]
        if len(below) > 1 and all(len(row) == len(header) + 1 for row in below):
            header = self._widened(header, below, row_names)
        for _ in range(_MAX_LABEL_ROWS):
            if not _is_units_row(sample[position + 1 :]) and _is_label_row(sample[position + 1 :]):
                self.note(Code.ROWS_SKIPPED, "skipped the labels below its header.")
                position += 1
        if _is_units_row(sample[position + 1 :]):
            self.note(Code.ROWS_SKIPPED, "skipped the row of units below its header.")
            position += 1
        self.header, self.header_at = header, position
        self.names = column_names(header)

    def _widened(self, header: Row, below: list[Row], row_names: bool) -> Row:
        """The header of rows that all end in a delimiter, or all start with R's row names."""
        if not any(row[-1].strip() for row in below):
            return [*header, ""]
        if row_names and len({row[0] for row in below if row[0].isdigit()}) == len(below):
            self.note(
                Code.ROWS_NAMED, "the header is one name short, so the first field was read as a row number."
            )
            return ["", *header]
        return header

    def data_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows below the header, less empty rows, repeats of the header, and a footer or total."""
        held: list[Row] = []
        thin = 0
        for row in rows:
            if not any(map(str.strip, row)):
                continue
            if self.is_header(row):
                self.note(Code.ROWS_SKIPPED, "skipped the repeats of its header among the data.")
            elif self.is_footer(row):
                held.append(row)
            else:
                thin += len(held)
                yield from held
                held.clear()
                yield row
        if thin or len(held) > _MAX_FOOTER_ROWS:  # such rows are ordinary in this file
            yield from held
        elif held:
            self.note(Code.ROWS_SKIPPED, f"skipped {len(held)} row(s) of totals or remarks below the data.")

    def is_header(self, row: Row) -> bool:
        return row[0].strip() == self.header[0] and [cell.strip() for cell in row] == self.header

    def is_footer(self, row: Row) -> bool:
        """A total, or a sentence alone on its row. A lone identifier is a unit that gave no answers."""
        if _TOTAL.fullmatch(row[0]):
            return True
        sentence = row[0].startswith("#") or (" " in row[0].strip() and not numeral(row[0].strip()))
        if not sentence:
            return False
        return (len(self.header) > 2 and filled(row) == 1) or len(row) <= len(self.header) / 2

    def even_rows(self, rows: Iterable[Row], delimiter: str) -> Iterator[Row]:
        """Rows of the header's width. Short ones pass only in a file that drops all trailing blanks."""
        width = len(self.header)
        named = max(position for position, name in enumerate(self.header, 1) if name)
        short: list[int] = []
        keeps_blanks = False
        for index, row in enumerate(rows):
            if len(row) > width and filled(row[width:]):
                raise InputError(
                    f"{self.title}: {row_list([index])} has {len(row)} fields, but the header has {width}. "
                    f"Put quotes round values that hold {delimiter!r}, or set `delimiter` if that is wrong."
                )
            keeps_blanks = keeps_blanks or not row[-1]
            if len(row) < named:
                short.append(index)
            yield row if len(row) >= width else row + [""] * (width - len(row))
        if short and (keeps_blanks or len(short) == 1):
            raise InputError(
                f"{self.title} has fewer fields than its header's {width} in {row_list(short)}. "
                "It may be cut short, or a delimiter may be missing: mend those rows or export it again."
            )
        if short:
            self.note(
                Code.SHORT_ROWS, f"the last fields are absent from {row_list(short)}, and were read as blank."
            )
