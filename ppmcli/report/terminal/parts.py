"""Building blocks of the terminal's output. Text is never read as markup, and no number is cut short."""

from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from ppmcli.analysis.findings import Row
from ppmcli.data.quoting import printable
from ppmcli.errors import counted
from ppmcli.report.formatting import STATUS_MEANINGS, is_blank

Part = RenderableType
WIDEST_NAME = 28
MOST_ROWS = 15
MARKS_LEGEND = "A ! marks a caution, and a - an estimate that wasn't made."
STAR_LEGEND = "A * marks a method that ignores the design."


def heading(text: str) -> Part:
    return Text(printable(text), style="bold underline")


def paragraph(text: str, style: str = "") -> Part:
    return Text(printable(text), style=style)


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = (0,)) -> Part:
    """The columns in `left` hold names, which wrap; the others hold numbers. Empty columns are left out."""
    cells = [[printable(cell) for cell in row] for row in rows]
    used = [index for index in range(len(headers)) if any(row[index] for row in cells)]
    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for index in used:
        header = Text("\n".join(map(printable, headers[index].split("\n"))))
        if index in left:
            made.add_column(header, overflow="fold", max_width=WIDEST_NAME)
        else:
            widest = max(map(cell_len, [*header.plain.split("\n"), *(row[index] for row in cells)]))
            made.add_column(header, justify="right", no_wrap=True, width=widest)
    for row in cells:
        made.add_row(*(Text(row[index]) for index in used))
    return made


def flag(row: Row) -> str:
    """The row's status, unless it is ok."""
    return "" if row["status"] == "ok" else str(row["status"])


def marked(row: Row, text: str) -> str:
    """An estimate where there is no room for its status: ! for a caution, and - where none was made."""
    return "-" if is_blank(row["estimate"]) else "!" * (row["status"] != "ok") + text


def status_legend(rows: Iterable[Row]) -> list[Part]:
    statuses = dict.fromkeys(row["status"] for row in rows if row["status"] in STATUS_MEANINGS)
    text = " ".join(f"{status}: {STATUS_MEANINGS[status]}." for status in statuses)
    return [paragraph(text, "dim")] if statuses else []


def grid_legend(subject: str, flagged: bool, left_out: int) -> Part:
    """What stands under a table of `marked` estimates."""
    rest = f", and {counted(left_out, 'more row')}" * (left_out > 0)
    sentences = (subject, MARKS_LEGEND * flagged, f"estimates.csv has the intervals{rest}.")
    return paragraph(" ".join(filter(None, sentences)), "dim")
