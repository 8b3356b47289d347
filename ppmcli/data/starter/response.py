"""The column that says who took part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ppmcli.arrays import Mask
from ppmcli.data.codes import matches
from ppmcli.data.column import Column
from ppmcli.data.starter.items import Item
from ppmcli.data.starter.wording import NO, YES, is_named, saying, says
from ppmcli.spec.design import STATUSES

_MOST_STATUSES = 30
_MOST_TRIED = 10
_FEWEST_ROWS = 5
_NEARLY_ALL = 0.98
_STATUS = r"status|disp|respon(se|ded|d\b|dent$)|\bresp$|outcome|result|complet|particip|examined|interviewed"
_OF_THE_UNIT = (
    r"marit|employ|work|job|labou?r|citizen|veteran|pregnan|health|smok|insur|tenure|school|educ|legal"
)
_FLAG = r"^(is |has |unit )?(non ?)?(resp|respond|response|responded|respondent)( flag| ind\w*)?$"
_WORDINGS = {  # tried in this order
    "unknown": r"unknown|undetermined",
    "ineligible": r"ineligible|not eligible|out.of.scope|closed|vacant|deceased",
    "nonrespondent": (
        r"non?.?(respon|interview)|refus|no(n|t)?.?contact|not.at.home|incomplete|no.answer|break.?off"
        r"|not.(respond|complete|interview|return|locat|reach)"
    ),
    "respondent": r"respond|response|complete|interview|partial",
}


@dataclass(frozen=True)
class Response:
    column: Column
    codes: dict[str, list[str]]  # for each status
    evidence: str

    def rows(self, status: str) -> Mask:
        return matches(self.column, self.codes.get(status, []))


def guess_response(columns: Sequence[Column], items: Sequence[Item]) -> Response | None:
    """`items` are the file's answers, which nonrespondents lack."""
    named = [column for column in saying(columns, _STATUS) if not says(column, _OF_THE_UNIT)]
    tried = [c for c in named if not c.missing.any() and 2 <= len(c.categories()[1]) <= _MOST_STATUSES]
    gappy = [item for item in items if item.has_gaps]
    for column in tried[:_MOST_TRIED]:
        if found := _by_wording(column) or _by_blanks(column, gappy) or _by_name(column):
            return found
    return None


def _worded(column: Column, level: str) -> str | None:
    text = column.value_labels.get(level, level)
    return next((key for key, pattern in _WORDINGS.items() if re.search(pattern, text, re.IGNORECASE)), None)


def _response(column: Column, statuses: Mapping[str, str | None], evidence: str) -> Response | None:
    codes = {key: [level for level, status in statuses.items() if status == key] for key in STATUSES}
    if None in statuses.values() or not (
        codes["respondent"] and (codes["nonrespondent"] or codes["unknown"])
    ):
        return None
    return Response(column, {key: levels for key, levels in codes.items() if levels}, evidence)


def _by_wording(column: Column) -> Response | None:
    statuses = {level: _worded(column, level) for level in column.categories()[1]}
    return _response(column, statuses, "the wording of its values")


def _by_blanks(column: Column, items: Sequence[Item]) -> Response | None:
    """Nonrespondents have the codes at which most of the questions with gaps are blank."""
    group, levels = column.categories()
    sizes = np.bincount(group)
    answered = [np.bincount(group, item.known) / sizes for item in items if item.name != column.name]
    if not answered:
        return None
    silence = np.mean([shares <= 1 - _NEARLY_ALL for shares in answered], axis=0)
    deepest = silence[sizes >= _FEWEST_ROWS].max(initial=0)
    silent = silence >= deepest - 0.05  # at other codes, a part of the questions may have been answered
    if deepest < 0.5 or silent.all():
        return None
    statuses = dict.fromkeys(levels, "respondent")
    for level in compress(levels, silent):
        worded = _worded(column, level)
        statuses[level] = worded if worded in ("unknown", "ineligible") else "nonrespondent"
    return _response(column, statuses, "where the answers are blank")


def _by_name(column: Column) -> Response | None:
    """A flag, in a file whose nonrespondents had their values filled in."""
    levels = column.categories()[1]
    texts = {level: column.value_labels.get(level, level) for level in levels}
    yes = [level for level, text in texts.items() if text == "1" or YES.match(text)]
    no = [level for level, text in texts.items() if text == "0" or NO.match(text)]
    if not (is_named(column, _FLAG) and len(levels) == 2 and len(yes) == len(no) == 1):
        return None
    if is_named(column, "non"):
        yes, no = no, yes
    return Response(column, {"respondent": yes, "nonrespondent": no}, "its name")
