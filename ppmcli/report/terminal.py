"""The document on a terminal. Text is never read as markup, and no number is cut short."""

import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table as Grid
from rich.text import Text

from ppmcli.data.quoting import printable
from ppmcli.errors import counted
from ppmcli.report.blocks import Block, Bullets, Chapter, Facts, Finding, Heading, Paragraph, Table
from ppmcli.report.formatting import joined

WIDTH = 80
WIDEST_NAME = 28
NARROWEST_NAME = 12
GAP = 2  # between columns
MOST_SUMMARY_ROWS = 14
_STYLES = {"text": "", "lead": "bold", "note": "dim", "alert": "bold"}


def show(title: str, chapters: Iterable[Chapter], details: bool = False) -> None:
    """Print the summary blocks, or all, with a blank line after each."""
    console = Console(highlight=False, force_terminal=sys.stdout.isatty())
    width = min(console.width, WIDTH) if console.is_terminal else WIDTH
    blocks: list[Block] = [Heading(title)]
    for chapter in chapters:
        if details:
            blocks += [Heading(chapter.title, 2), *chapter.blocks]
        else:
            blocks += [block for block in chapter.blocks if block.summary]
    for block in blocks:
        lines = [line for part in _parts(block, details, width) for line in _lines(part, console, width)]
        if lines:
            print(*lines, "", sep="\n")


def _lines(part: RenderableType, console: Console, width: int) -> list[str]:
    """Names wrap, and a table whose numbers are too wide runs on."""
    console.width = width
    if isinstance(part, Grid):
        console.width = max(
            width, console.measure(part, options=console.options.update_width(10_000)).minimum
        )
    with console.capture() as captured:
        console.print(part)
    return [line.rstrip() for line in captured.get().splitlines() if line.strip()]


def _parts(block: Block, details: bool, width: int) -> Iterator[RenderableType]:
    match block:
        case Heading():
            yield _text(block.text, "bold underline" if block.level < 4 else "underline")
            if block.level == 2:
                yield _text("=" * min(width, cell_len(block.text)))
        case Paragraph():
            yield _text(block.text, _STYLES[block.style])
        case Bullets():
            yield from (_text(f"- {item}", _STYLES[block.style]) for item in block.items)
        case Facts():
            yield from (_text(f"{name}: {value}") for name, value in block.pairs)
        case Finding():
            sentences = [*block.sentences, *(block.details if details else ())]
            yield _text(f"{block.title}: {block.verdict}.", "bold") + _text(f" {joined(*sentences)}")
        case Table():
            rows = block.rows if details else block.rows[:MOST_SUMMARY_ROWS]
            others = len(block.rows) - len(rows)
            yield _text(block.caption, "bold")
            yield _grid(block, rows, width)
            yield _text(
                joined(f"--details shows {counted(others, 'more row')}." if others else "", block.note), "dim"
            )


def _text(text: str, style: str = "") -> Text:
    return Text.assemble((printable(text), style))


def _grid(table: Table, rows: Sequence[Sequence[str]], width: int) -> Grid:
    """Where the numbers leave no room for the names, what they have in brackets goes below them."""
    columns = [[printable(row[index]) for row in rows] for index in range(len(table.headers))]
    words = [max(map(cell_len, header.split()), default=0) for header in table.headers]
    sizes = [max(word, *map(cell_len, cells)) for word, cells in zip(words, columns, strict=True)]
    needed = sum(
        min(size, NARROWEST_NAME) if is_text else size
        for size, is_text in zip(sizes, table.is_text, strict=True)
    )
    room = width - GAP * (len(sizes) - 1)
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, GAP - 1, 0, 0))
    for index, header in enumerate(map(printable, table.headers)):
        if table.is_text[index]:
            grid.add_column(Text(header), overflow="fold", max_width=WIDEST_NAME)
            continue
        if needed > room:
            columns[index] = [cell.replace(" (", "\n(") for cell in columns[index]]
        size = max(words[index], *(cell_len(line) for cell in columns[index] for line in cell.split("\n")))
        if sum(map(max, sizes, map(cell_len, table.headers))) <= room:
            size = max(size, cell_len(header))
        title = textwrap.fill(header, size, break_long_words=False, break_on_hyphens=False)
        grid.add_column(Text(title), justify="right", no_wrap=True, width=size)
    for cells in zip(*columns, strict=True):
        grid.add_row(*map(Text, cells))
    return grid
