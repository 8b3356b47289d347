"""What a section is made of. Every string is plain text: the template escapes it."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ppmcli.analysis.findings import Row
from ppmcli.errors import counted
from ppmcli.report.formatting import STATUS_MEANINGS
from ppmcli.report.plots.canvas import Plot

MOST_ROWS = 25


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 3


@dataclass(frozen=True)
class Paragraph:
    text: str
    style: str = ""  # lead, note or alert


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    caption: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_text: Sequence[bool]  # for each column; the others hold numbers
    note: str


@dataclass(frozen=True)
class Figure:
    name: Sequence[str]  # the parts of its file's name
    plot: Plot


@dataclass(frozen=True)
class Finding:
    title: str
    verdict: str
    tone: str  # good, fair, bad or neutral
    sentences: Sequence[str]


Block = Heading | Paragraph | Bullets | Facts | Table | Figure | Finding


def paragraph(*sentences: str, style: str = "") -> Iterator[Block]:
    if text := " ".join(filter(None, sentences)):
        yield Paragraph(text, style)


def table(
    caption: str,
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    text: Collection[int] = (0,),
    note: str = "",
) -> Iterator[Block]:
    """The columns in `text` hold words; -1 is the last. An empty column is left out, and so is an empty table."""
    lines = list(rows)
    used = [index for index in range(len(headers)) if any(line[index] for line in lines)]
    if used:
        is_text = [index in text or index - len(headers) in text for index in used]
        kept = [[line[index] for index in used] for line in lines]
        yield Table(caption, [headers[index] for index in used], kept, is_text, note.strip())


def figure(plot: Plot | None, *name: str) -> Iterator[Block]:
    if plot is not None:
        yield Figure([part for part in name if part], plot)


def rest(count: int, file: str, shown: int = MOST_ROWS, noun: str = "more row") -> str:
    """Where to find what a table of `count` rows leaves out."""
    return f" {file} has {counted(count - shown, noun)}." * (count > shown)


def status_words(row: Row) -> str:
    return "" if row["status"] == "ok" else str(row["status"]).replace("_", " ")


def status_note(rows: Iterable[Row]) -> str:
    found = {row["status"]: status_words(row) for row in rows if row["status"] in STATUS_MEANINGS}
    return "".join(f" {words.capitalize()}: {STATUS_MEANINGS[status]}." for status, words in found.items())
