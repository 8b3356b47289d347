"""Which term or level a text stands for, however its letters, spaces and factors are arranged."""

import re
from collections.abc import Mapping, Sequence

from ppmcli.data.codes import labelled_codes, matching_words
from ppmcli.data.factors import Factor

# A column of the predictor matrix: its factors by name, each with its level if it has levels.
Key = frozenset[tuple[str, str | None]]


def level_named(text: str, levels: Sequence[str], labels: Mapping[str, str]) -> str | None:
    """The level that has this code, or else the one that has this label."""
    found = matching_words(levels, text) or [
        at for code in labelled_codes(labels, text) for at in matching_words(levels, code)
    ]
    return levels[found[0]] if len(found) == 1 else None


def spelled(key: Key) -> str:
    parts = sorted(key, key=lambda part: (part[1] is None, part[0].casefold()))
    return ":".join(name if level is None else f"{name}[{level}]" for name, level in parts)


class Speller:
    """Reads `age`, `sex[M]` and `sex[M]:log(income)`. `labels` holds the value labels of each factor."""

    def __init__(self, factors: Mapping[str, Factor], labels: Mapping[str, Mapping[str, str]]) -> None:
        self._labels = labels
        self._patterns = [(factor, _pattern(factor.name)) for factor in factors.values()]
        self._patterns.sort(key=lambda pair: -len(pair[0].name))

    def key(self, text: str) -> Key | None:
        """None if the text names something other than these factors. A level that they lack keeps its text."""
        parts, start = [], 0
        while start < len(text):
            for factor, pattern in self._patterns:
                if found := pattern.match(text, start):
                    parts.append((factor.name, self._level(factor, found[1])))
                    start = found.end()
                    break
            else:
                return None
        return frozenset(parts) if 0 < len(set(parts)) == len(parts) else None

    def _level(self, factor: Factor, text: str | None) -> str | None:
        if text is None:
            return None
        return level_named(text, factor.levels or (), self._labels.get(factor.name, {})) or text


def _pattern(name: str) -> re.Pattern[str]:
    letters = r"[\s`]*".join(["", *(re.escape(letter) for letter in name if not letter.isspace()), ""])
    return re.compile(letters + r"(?:\[(.*?)\]\s*)?(?::|$)", re.IGNORECASE)
