"""Warnings and failures in words: ranked by what they can do to the quoted figures, and merged where they repeat."""

from collections.abc import Callable, Iterable, Sequence

from ppmcli.analysis.findings import Notice
from ppmcli.analysis.tables import By
from ppmcli.catalog.codes import Code, Risk
from ppmcli.catalog.statuses import Kind, Status
from ppmcli.errors import counted, short_list
from ppmcli.report.formatting import grouped, joined
from ppmcli.report.study import Study

Place = Callable[[By], str]  # a cell in words


def risk(notice: Notice) -> Risk:
    """A warning that explains a status is a doubt, unless it only says that figures are withheld."""
    code = notice.note.code
    if isinstance(code, Code):
        return code.risk
    return Risk.REMARK if code.kind is Kind.WITHHELD else Risk.DOUBT


def split_notices(study: Study) -> tuple[list[Notice], list[Notice]]:
    """Those that bear on the data or a quoted figure, and those about a model that is not quoted."""
    quoted = {
        (outcome, by, row.model)
        for case in study.cases.values()
        for row in case.means
        if row.headline or row in case.leading
        for outcome in (case.outcome, "")
        for by in (case.by, ())
    }

    def is_aside(notice: Notice) -> bool:
        about, code = notice.about, notice.note.code
        explains_failure = isinstance(code, Status) and code.kind is Kind.FAILED
        is_quoted = (about.outcome, about.by, about.model) in quoted
        return about.model in study.models and not is_quoted and not explains_failure

    parts = grouped(study.results.notices, is_aside)
    return parts.get(False, []), parts.get(True, [])


def notice_lines(notices: Iterable[Notice], place: Place) -> list[str]:
    """Gravest first. The same text for many outcomes stands once, and so does a warning in many cells."""

    def kind(notice: Notice) -> tuple[str, ...]:
        about, note = notice.about, notice.note
        return (note.code, about.outcome, about.model) if about.by else (note.code, note.message)

    return [_line(group, place) for group in grouped(_ranked(notices), kind).values()]


def merged_lines(notices: Iterable[Notice], place: Place) -> list[str]:
    """Gravest first, with one line for each code: its first warning in full, and where else it was raised."""
    lines = []
    for group in grouped(_ranked(notices), lambda notice: notice.note.code).values():
        first, *others = notice_lines(group, place)
        if others:
            named = {notice.about.outcome for notice in group if notice.note == group[0].note}
            names = [
                name for name in grouped(group, lambda notice: notice.about.outcome) if name not in named
            ]
            likewise = short_list(names) if names and all(names) else counted(len(others), "other")
            first += f" Likewise for {likewise}."
        lines.append(first)
    return lines


def codes_place(columns: Sequence[str]) -> Place:
    """For use before there are results, and so labels."""
    return lambda by: ", ".join(f"{column} {code}" for column, code in zip(columns, by, strict=False))


def _ranked(notices: Iterable[Notice]) -> list[Notice]:
    return sorted(notices, key=lambda notice: -risk(notice))


def _line(group: Sequence[Notice], place: Place) -> str:
    abouts = [notice.about for notice in group]
    names = (joined(about.outcome, f"({about.model})" if about.model else "") for about in abouts)
    subject = short_list([name for name in dict.fromkeys(names) if name])
    if abouts[0].by:
        cells = len({about.by for about in abouts})
        subject = joined(subject, "in", f"{cells:,} cells, such as" if cells > 1 else "", place(abouts[0].by))
    return joined(subject, group[0].note.message, by=": ")


def failure_lines(study: Study) -> list[str]:
    """One line for each outcome and reason that estimates could not be made."""
    lines = []
    for (outcome, status), rows in grouped(
        study.results.failures, lambda row: (row.outcome, row.status)
    ).items():
        places = dict.fromkeys(study.place(row.by, row.domain, row.level) for row in rows)
        where = f" ({short_list([f'[{place}]' for place in places], 3)})" if all(places) else ""
        lines.append(f"{outcome}: {counted(len(rows), 'row')} with status {status}: {status.meaning}{where}.")
    return lines
