"""SAS, Stata and SPSS files, through pyreadstat.

Text is fetched as Latin-1, which keeps every byte, and decoded here: headers often name the wrong encoding.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyreadstat

from ppmcli.catalog.codes import Code
from ppmcli.data.column import number_text
from ppmcli.data.dates import stored_days
from ppmcli.data.readers.archives import Content, existing_file, find_content
from ppmcli.data.readers.base import Cells, Table, column_names, tidy_text, word_cells
from ppmcli.data.readers.decoding import as_windows, decode_field
from ppmcli.data.readers.isolation import ParserFailed, Unsupported, isolated, refusal
from ppmcli.errors import InputError
from ppmcli.spec.files import FileSpec

_CELLS_A_PASS = 8_000_000  # pyreadstat makes a Python object of each
# pyreadstat's words for a file that may be sound, and ours.
_UNSUPPORTED = {
    "version of the file format is not supported": "in a version of the format",
    "unsupported compression": "with a kind of compression",
    "unsupported character set": "in a character set",
}
_STATA_VERSIONS = range(104, 120)


class _Statistical(Table):
    kind: str
    package: str
    function: str
    options: dict[str, Any] = {"encoding": "ISO-8859-1", "user_missing": True}

    def __init__(self, content: Content, spec: FileSpec) -> None:
        super().__init__(content.title, [content.path])
        self.content, self.encoding = content, spec.encoding
        self.meta, self.declared, self.size = self._isolated(_header, content.size)
        self.names = column_names(map(self._text, self.meta.column_names))
        if not self.names:
            raise InputError(f"{self.title} has no columns.")

    def _isolated(self, work: Any, size: int, *arguments: Any) -> Any:
        try:
            return isolated(work, size, self.content, self.function, self.options, *arguments)
        except ParserFailed as error:
            raise refusal(self.title, self.kind, error) from error

    def _text(self, raw: str | None) -> str:
        if not raw or raw.isascii() or "encoding" not in self.options:
            return raw or ""
        return decode_field(raw.encode("latin-1", "replace"), self, self.encoding, self.declared)

    def read(self, positions: Sequence[int], codes: Collection[int] = ()) -> list[Cells]:
        names = [self.meta.column_names[position] for position in positions]
        step = max(1, _CELLS_A_PASS // max(1, self.meta.number_rows or self.size // (8 * len(self.names))))
        cells = []
        for start in range(0, len(names), step):
            cells += self._isolated(_columns, self.size, names[start : start + step])
        return [self._described(column, name) for column, name in zip(cells, names, strict=True)]

    def _value_labels(self, name: str) -> dict[Any, str]:
        return self.meta.variable_value_labels.get(name, {})

    def _described(self, cells: Cells, name: str) -> Cells:
        text = cells.kind == "text"
        decode = str if _is_long_string(self.meta, name) else self._text
        cells = replace(
            cells,
            words=[decode(word) if text else f".{word}" for word in cells.words],
            declared_missing=_user_missing(cells, self.meta.missing_ranges.get(name, [])),
            label=self._text(self.meta.column_names_to_labels.get(name)),
            value_labels={
                self._code(code, text): self._text(label) for code, label in self._value_labels(name).items()
            },
        )
        display = self.meta.original_variable_types.get(name) or ""
        days = None if text else stored_days(cells.numbers, self.package, display)
        return cells if days is None else replace(cells, kind="dates", numbers=days)

    def _code(self, code: Any, text: bool) -> str:
        if isinstance(code, str):
            return tidy_text(self._text(code)) if text else f".{code}"
        return "." if code is None else number_text(code)


class Sas(_Statistical):
    kind, package, function = "a SAS data set", "sas", "read_sas7bdat"

    def __init__(self, content: Content, spec: FileSpec) -> None:
        super().__init__(content, spec)
        self.formats: dict[str, dict[Any, str]] = {}
        catalog = existing_file(spec.catalog) if spec.catalog else _catalog_beside(content.path)
        if catalog is None:
            return
        try:
            self.formats = _read_catalog(catalog)
            self.paths.append(catalog)
        except InputError:
            if spec.catalog:
                raise
            self.note(Code.CATALOG_UNREAD, f"{catalog.name} can't be read, so there are no value labels.")

    def _value_labels(self, name: str) -> dict[Any, str]:
        return self.formats.get(_format_name(self.meta.original_variable_types.get(name) or ""), {})


class Stata(_Statistical):
    kind, package, function = "a Stata file", "stata", "read_dta"

    def __init__(self, content: Content, spec: FileSpec) -> None:
        head = content.head(64)
        tagged = re.search(rb"<release>(\d{3})</release>", head)
        if tagged or not head.startswith(b"<"):
            version = int(tagged[1]) if tagged else head[0]
            if version not in _STATA_VERSIONS:
                raise InputError(
                    f"{content.title} is in version {version} of Stata's format, which ppm doesn't support: it "
                    f"reads {_STATA_VERSIONS[0]} to {_STATA_VERSIONS[-1]}. In Stata, copy any alias "
                    "variables with `frunalias`, and save it with `saveold FILE, version(14)`."
                )
        super().__init__(content, spec)


class Spss(_Statistical):
    kind, package, function = "an SPSS file", "spss", "read_sav"


class Portable(_Statistical):
    kind, package, function = "an SPSS portable file", "spss", "read_por"
    options = {}


def _is_long_string(meta: Any, name: str) -> bool:
    """Whether a column is Stata's strL, which pyreadstat takes for UTF-8 whatever it is told."""
    return meta.readstat_variable_types[name] == "string" and not meta.variable_storage_width[name]


def _format_name(display: str) -> str:
    return re.sub(r"\d*\.?\d*$", "", display.upper())


def _catalog_beside(path: Path) -> Path | None:
    names = (f"{path.name.split('.')[0]}.sas7bcat", "formats.sas7bcat")
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


def _read_catalog(path: Path) -> dict[str, dict[Any, str]]:
    content = find_content(path)
    try:
        formats = isolated(_formats, content.size, content)
    except ParserFailed as error:
        raise refusal(content.title, "a SAS catalog", error) from error
    return {_format_name(name): labels for name, labels in formats.items()}


def _user_missing(cells: Cells, ranges: list[dict[str, Any]]) -> Any:
    """The rows that SPSS's own missing values cover."""
    if not ranges:
        return None
    if cells.kind == "text":
        codes = {span["lo"] for span in ranges}
        return cells.rows_with(word in codes for word in cells.words)
    return np.any([(cells.numbers >= span["lo"]) & (cells.numbers <= span["hi"]) for span in ranges], axis=0)


# The rest runs in the child process.


def _parse(stream: Any, function: str, **options: Any) -> Any:
    stream.seek(0)
    try:
        return getattr(pyreadstat, function)(stream, output_format="dict", **options)
    except pyreadstat.ReadstatError as error:
        for words, feature in _UNSUPPORTED.items():
            if words in str(error):
                raise Unsupported(feature) from error
        raise


def _header(content: Content, function: str, options: dict[str, Any]) -> tuple[Any, str | None, int]:
    """The metadata, the encoding that it declares, and the file's unpacked size."""
    with content.seekable() as stream:
        meta = _parse(stream, function, metadataonly=True, **options)[1]
        try:
            declared = _parse(stream, function, metadataonly=True)[1].file_encoding
        except (pyreadstat.ReadstatError, Unsupported, UnicodeError):
            declared = None
        return meta, declared, stream.seek(0, 2)


def _formats(content: Content) -> Any:
    with content.seekable() as stream:
        return _parse(stream, "read_sas7bcat", encoding="ISO-8859-1")[1].value_labels


def _columns(content: Content, function: str, options: dict[str, Any], names: list[str]) -> list[Cells]:
    with content.seekable() as stream:
        options = {**options, "disable_datetime_conversion": True}
        try:
            data, meta = _parse(stream, function, usecols=names, **options)
        except UnicodeDecodeError:
            meta = _parse(stream, function, metadataonly=True, **options)[1]
            long = [name for name in names if _is_long_string(meta, name)]
            others = [name for name in names if name not in long]
            data = _parse(stream, function, usecols=others, **options)[0] if others else {}
            data.update(_old_long_strings(stream, long))
    return [_cells(data.pop(name), meta.readstat_variable_types[name] == "string") for name in names]


def _old_long_strings(stream: Any, names: list[str]) -> dict[str, list[str]]:
    """Stata 13's strL columns, which are in a Windows code page."""
    import pandas as pd

    stream.seek(0)
    frame = pd.read_stata(stream, columns=names, convert_categoricals=False)
    return {name: [as_windows(text.encode("latin-1")) for text in frame[name]] for name in names}


def _cells(values: Any, text: bool) -> Cells:
    if text:
        return word_cells(values, "text")
    if str not in set(map(type, values)):
        return Cells("numbers", np.array(values, dtype=np.float64))
    tags = word_cells((value if isinstance(value, str) else None for value in values), "text")
    numbers = np.array([None if isinstance(value, str) else value for value in values], dtype=np.float64)
    return Cells("numbers", numbers, tags.words, tags.word_at)
