"""Fitting text into a width. The reader's font is unknown, so widths are those of a wide one."""

import unicodedata
from functools import cache

from ppmcli.data.quoting import printable

SIZE = 11.0
BOLD = 1.14


@cache
def _ems(sign: str) -> float:
    if not sign.isascii():
        if unicodedata.combining(sign):
            return 0.0
        return 1.1 if unicodedata.east_asian_width(sign) in "WF" else 0.8
    if sign in "ijlI.,:;'|! ":
        return 0.32
    if sign in "frt()[]-/":
        return 0.41
    return 1.0 if sign in "mwMW@%" else 0.64 if sign.islower() or sign.isdigit() else 0.76


def text_width(text: str, size: float = SIZE) -> float:
    return size * sum(map(_ems, text))


def shorten(text: str, width: float, size: float = SIZE) -> str:
    """Cut from the middle, since names that begin alike tend to end differently."""
    text = printable(text)
    if text_width(text, size) <= width:
        return text
    for kept in range(min(len(text) - 1, int(width / size / 0.3)), 0, -1):
        cut = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
        if text_width(cut, size) <= width:
            return cut
    return "…"


def wrap(text: str, width: float, size: float = SIZE, most: int = 2) -> list[str]:
    """At most `most` lines, of which the last takes what is left."""
    lines: list[str] = []
    for word in printable(text).split():
        if lines and (len(lines) == most or text_width(f"{lines[-1]} {word}", size) <= width):
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return [shorten(line, width, size) for line in lines]
