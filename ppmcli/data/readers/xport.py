"""SAS transport files, versions 5 and 8. Read here because pyreadstat drops their special missing values."""

import struct
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from ppmcli.arrays import Floats
from ppmcli.data.dates import stored_days
from ppmcli.data.readers.archives import Content
from ppmcli.data.readers.base import Cells, Table, column_names, damaged
from ppmcli.data.readers.decoding import decode_field
from ppmcli.errors import InputError
from ppmcli.spec.files import FileSpec

_CARD = 80
_HEADER = b"HEADER RECORD*******"
_BLOCK_BYTES = 2**23
_TAGS = b"ABCDEFGHIJKLMNOPQRSTUVWXYZ_"
_TAG_AT = np.array([_TAGS.find(byte) for byte in range(256)], dtype=np.int8)


@dataclass
class _Variable:
    name: bytes
    label: bytes
    display: str
    numeric: bool
    start: int
    length: int


class Xport(Table):
    def __init__(self, content: Content, spec: FileSpec) -> None:
        super().__init__(content.title, [content.path])
        self.content, self.encoding = content, spec.encoding
        self.start = 0
        with content.open() as stream:
            try:
                self._read_header(stream)
            except (ValueError, IndexError, struct.error) as error:
                raise self._damaged("its header is not valid") from error
        self.width = sum(variable.length for variable in self.variables)
        self.names = column_names(self._text(variable.name) for variable in self.variables)

    def _damaged(self, cause: str) -> InputError:
        return damaged(self.title, "a SAS transport file", cause)

    def _text(self, raw: bytes) -> str:
        return decode_field(raw.rstrip(b" \0"), self, self.encoding)

    def _take(self, stream: IO[bytes], size: int) -> bytes:
        taken = stream.read(size)
        if len(taken) < size:
            raise self._damaged("it ends within its header")
        self.start += size
        return taken

    def _read_header(self, stream: IO[bytes]) -> None:
        cards = [self._take(stream, _CARD) for _ in range(8)]
        size, count = int(cards[3][74:78]), int(cards[7][52:58])
        if size not in (136, 140) or count < 1 or not cards[7].startswith(_HEADER + b"NAM"):
            raise ValueError
        long_names = cards[0].startswith(_HEADER + b"LIBV8")
        self.variables: list[_Variable] = []
        start = 0
        for _ in range(count):
            self.variables.append(_variable(self._take(stream, size), start, long_names))
            start += self.variables[-1].length
        self._take(stream, -self.start % _CARD)
        card = self._take(stream, _CARD)
        if card.startswith(_HEADER + b"LABELV"):
            self._read_long_labels(stream, int(card[48:].split()[0]), 3 if b"LABELV8" in card else 5)
            card = self._take(stream, _CARD)
        if not card.startswith(_HEADER + b"OBS"):
            raise ValueError
        stated = card[48:].split()[:1] if long_names else []
        self.stated_rows = int(stated[0]) if stated and stated[0].isdigit() and len(stated[0]) < 16 else 0

    def _read_long_labels(self, stream: IO[bytes], count: int, fields: int) -> None:
        for _ in range(count):
            number, *lengths = struct.unpack(f">{fields}H", self._take(stream, 2 * fields))
            name, label, *formats = (self._take(stream, length) for length in lengths)
            variable = self.variables[number - 1]
            variable.name, variable.label = name or variable.name, label
        self._take(stream, -self.start % _CARD)

    def _records(self) -> Iterator[Any]:
        """Blocks of rows, each a matrix of bytes. Blanks pad the file to a whole number of cards."""
        size = max(1, _BLOCK_BYTES // (self.width * _CARD)) * self.width * _CARD
        with self.content.open() as stream:
            stream.read(self.start)
            block = stream.read(size)
            while block:
                following = stream.read(size)
                if _HEADER + b"MEMB" in block:
                    raise InputError(f"{self.title} holds several data sets. Export the one you need alone.")
                rows = len(block) // self.width
                if not following:
                    used = max(len(block.rstrip(b" ")), len(block) - _CARD + 1)
                    rows = -(-used // self.width)
                    if len(block) % _CARD or rows * self.width > len(block):
                        raise self._damaged("it ends in the middle of a row")
                yield np.frombuffer(block, np.uint8, rows * self.width).reshape(rows, self.width)
                block = following

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        variables = [self.variables[position] for position in positions]
        parts = [[np.empty((0, variable.length), np.uint8)] for variable in variables]
        rows = 0
        for block in self._records():
            rows += len(block)
            for part, variable in zip(parts, variables, strict=True):
                part.append(block[:, variable.start : variable.start + variable.length].copy())
        if (self.stated_rows - rows) * self.width >= _CARD:
            raise self._damaged(f"it has {rows:,} of the {self.stated_rows:,} rows that its header states")
        return [self._cells(variable, np.concatenate(parts.pop(0))) for variable in variables]

    def _cells(self, variable: _Variable, raw: Any) -> Cells:
        label = self._text(variable.label)
        if not variable.numeric:
            words, word_at = np.unique(raw.view(f"S{variable.length}").ravel(), return_inverse=True)
            texts = [self._text(word) for word in words.tolist()]
            return Cells("text", np.full(len(raw), np.nan), texts, word_at, label=label)
        numbers, tag_at = _ibm_numbers(raw)
        cells = Cells("numbers", numbers, [f".{chr(tag)}" for tag in _TAGS], tag_at, label=label)
        days = stored_days(numbers, "sas", variable.display)
        return cells if days is None else replace(cells, kind="dates", numbers=days)


def _variable(record: bytes, start: int, long_names: bool) -> _Variable:
    kind, _, length, _, name, label, display = struct.unpack_from(">4H8s40s8s", record)
    if kind not in (1, 2) or length < 1 or (kind == 1 and not 2 <= length <= 8):
        raise ValueError
    name = (long_names and record[88:120].strip(b" \0")) or name
    return _Variable(name, label, display.decode("latin-1").strip(" \0"), kind == 1, start, length)


def _ibm_numbers(raw: Any) -> tuple[Floats, Any]:
    """IBM floats: a sign, a power of 16 and a 56-bit fraction. A short one has lost its last bytes."""
    first = raw[:, 0]
    padded = np.zeros((len(raw), 8), np.uint8)
    padded[:, 1 : raw.shape[1]] = raw[:, 1:]
    fraction = padded.view(">i8").ravel()
    numbers = np.ldexp(fraction.astype(np.float64), 4 * ((first & 0x7F).astype(np.int32) - 64) - 56)
    numbers[(first >= 0x80) & (fraction != 0)] *= -1
    tag_at = np.where(fraction == 0, _TAG_AT[first], np.int8(-1))
    numbers[(tag_at >= 0) | ((fraction == 0) & (first == ord(".")))] = np.nan
    return numbers, tag_at
