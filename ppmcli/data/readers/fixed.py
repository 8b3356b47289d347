"""Text in which each field has the same positions on every line."""

from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ppmcli.catalog.codes import Code
from ppmcli.data.numerals import Notation
from ppmcli.data.readers import grid, headers
from ppmcli.data.readers.archives import Content
from ppmcli.data.readers.arrow import strings
from ppmcli.data.readers.base import Cells, Table, column_names
from ppmcli.data.readers.blocks import gather
from ppmcli.data.readers.layouts import Field, read_layout
from ppmcli.data.readers.text import TextFile
from ppmcli.errors import InputError, row_list, short_list
from ppmcli.spec.files import FileSpec


class FixedWidth(Table):
    """Opening reads the whole file once, since only the lengths of its lines can show a wrong layout."""

    def __init__(self, content: Content, spec: FileSpec) -> None:
        assert spec.layout is not None
        self.fields, paths = read_layout(spec.layout)
        super().__init__(content.title, [content.path, *paths])
        self.names = column_names(field.name for field in self.fields)
        self.text = TextFile(content, spec.encoding, self)
        self.notation = Notation(spec.decimal, given=True) if spec.decimal else Notation()
        self.counts_bytes = False
        self.skipped = 0
        with closing(self._line_blocks()) as blocks:
            sample = next(blocks, [])[: grid.SAMPLE_ROWS]
        if not sample:
            raise InputError(f"{self.title} is empty.")
        self._refuse_delimited(sample)
        self._skip_header(sample)
        self._check_lengths()

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        return gather(self._blocks, positions, codes, self.notation, self.rows, zero_filled=True)

    def _line_blocks(self) -> Generator[list[str], None, None]:
        skipped = self.skipped
        for block in self.text.raw_blocks():
            if lines := [line for line in block.split("\n") if line and not line.isspace()][skipped:]:
                yield lines
            skipped = 0

    def _blocks(self, positions: Sequence[int]) -> Iterator[list[Any]]:
        fields = [self.fields[position] for position in positions]
        for lines in self._line_blocks():
            if all(map(str.isascii, lines)):
                whole = strings(lines).view("binary")
                columns = [pc.binary_slice(whole, field.start, field.end).view("string") for field in fields]
            else:
                columns = [
                    strings(texts) for texts in zip(*(self._cut(line, fields) for line in lines), strict=True)
                ]
            yield [
                self._with_decimals(pc.ascii_trim_whitespace(column), field.decimals)
                for column, field in zip(columns, fields, strict=True)
            ]

    def _cut(self, line: str, fields: Sequence[Field]) -> list[str]:
        if line.isascii():
            return [line[field.start : field.end] for field in fields]
        if self.counts_bytes:
            raw = self._bytes(line)
            return [raw[field.start : field.end].decode(self.text.encoding, "ignore") for field in fields]
        line = self.text.as_utf8(line).decode()
        return [line[field.start : field.end] for field in fields]

    def _bytes(self, line: str) -> bytes:
        return line.encode(self.text.encoding, "surrogateescape")

    def _with_decimals(self, column: Any, decimals: int) -> Any:
        """Put the implied mark into the text, so that the number is rounded as if it had been written."""
        if not decimals:
            return column
        column = pc.replace_substring_regex(column, r"^([-+]?) *(\d+)$", rf"\1{'0' * decimals}\2")
        marked = rf"\1\2{self.notation.decimal}\3"
        return pc.replace_substring_regex(column, rf"^([-+]?)0*(\d+)(\d{{{decimals}}})$", marked)

    def _refuse_delimited(self, sample: list[str]) -> None:
        """Cutting a delimited file by position could give numbers, and they would be wrong."""
        for delimiter in ",;\t|":
            counts = {line.count(delimiter) for line in sample}
            places = {(line.find(delimiter), line.rfind(delimiter)) for line in sample}
            moves = len(places) > 1 and len(set(map(len, sample))) > 1
            if counts != {0} and len(counts) == 1 and moves and (counts != {1} or delimiter != ","):
                raise InputError(
                    f"`layout` is for fixed-width files, but {self.title} has fields that are separated by "
                    f"{delimiter!r}. Remove `layout`."
                )

    def _skip_header(self, sample: list[str]) -> None:
        rows = [[line[field.start : field.end] for field in self.fields] for line in sample]
        for at, line in enumerate(islice(sample, headers.MOST_ROWS)):
            is_rule = "--" in line and not line.strip("-=+| ")
            if not is_rule and not headers.is_label_row(self.names, rows[at], rows[at + 1 :]):
                break
            self.skipped += 1
        if self.skipped:
            self.note(Code.ROWS_SKIPPED, f"skipped {self.skipped} line(s) of headings above the data.")

    def _check_lengths(self) -> None:
        characters: list[int] = []
        sizes: list[int] = []  # in bytes
        keeps_blanks = shifts = False
        last_start = max(field.start for field in self.fields)
        wide = self.text.encoding.startswith(("utf-16", "utf-32"))  # whose writers count characters
        for lines in self._line_blocks():
            characters += map(len, lines)
            sizes += (len(line) if wide or line.isascii() else len(self._bytes(line)) for line in lines)
            keeps_blanks = keeps_blanks or any(line[-1] == " " for line in lines)
            shifts = shifts or not all(line[:last_start].isascii() for line in lines)
        if sizes != characters:
            self.counts_bytes = self._counts_bytes(characters, sizes, shifts)
        lengths = np.array(sizes if self.counts_bytes else characters)
        self.rows = len(lengths)
        if not self.rows:
            raise InputError(f"{self.title} has no rows of data.")
        if past := [field for field in self.fields if field.end > lengths.max()]:
            listed = short_list([f"'{field.name}' ends at {field.end}" for field in past])
            raise InputError(
                f"`layout` runs past the lines of {self.title}, of which the longest ends at position "
                f"{lengths.max()}: {listed}. Correct the positions, which count from 1 and include the end."
            )
        self._check_short(lengths, keeps_blanks)

    def _counts_bytes(self, characters: list[int], sizes: list[int], shifts: bool) -> bool:
        """Some programs count a letter such as é as one position, and others count its bytes.

        Counted rightly, the lines have one length, or else each ends where a field does.
        """
        plain = [length for length, size in zip(characters, sizes, strict=True) if length == size]
        ends = {max(plain, default=0), *(field.end for field in self.fields)}
        by_characters, by_bytes = (
            (len(set(lengths)) == 1, set(lengths) <= ends) for lengths in (characters, sizes)
        )
        if by_characters == by_bytes and shifts:
            raise InputError(
                f"{self.title} has letters of several bytes, and the lengths of its lines don't show whether "
                "`layout` counts letters or bytes. Export it with all lines padded to one length, or in an "
                "encoding such as cp1252."
            )
        return by_bytes > by_characters

    def _check_short(self, lengths: Any, keeps_blanks: bool) -> None:
        """Short lines pass only in a file that drops all trailing blanks, and that ends with a whole field."""
        end = max(field.end for field in self.fields)
        short = np.flatnonzero(lengths < end)
        ends_midway = any(field.start < lengths[-1] < field.end for field in self.fields)
        if len(short) and (keeps_blanks or (short[0] == len(lengths) - 1 and ends_midway)):
            raise InputError(
                f"`layout` runs to position {end}, past the end of {row_list(short)} of {self.title}. "
                "The file may be cut short, or hold records of several kinds: mend those rows or export it again."
            )
        if len(short):
            self.note(
                Code.SHORT_ROWS,
                f"the last positions are absent from {row_list(short)}, and were read as blank.",
            )
