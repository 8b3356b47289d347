"""What a value label, or a word among the answers, says of its code."""

import re
from enum import Enum, auto


class Meaning(Enum):
    NO_ANSWER = auto()
    NOT_ASKED = auto()
    ZERO = auto()
    LIMIT = auto()  # an answer at the end of a scale, such as "90 or older"


_WORDINGS = {  # tried in this order, so "Not asked or missing" is no answer
    Meaning.NO_ANSWER: (
        r"refus|(don.?t|do not|doesn.?t) know|^dk\b|(?<!not )missing|no (answer|response)|unknown|^n/?a$"
        r"|not (ascertained|stated|reported|answered)|prefer not to|keine angabe|wei(ß|ss) nicht|verweigert"
        r"|ne sait pas|no (sabe|contesta)"
    ),
    Meaning.NOT_ASKED: (
        r"not (applicable|asked|in (the )?universe)|(in|non.?)applicable|^(inap|iap|niu)\b|out of universe"
        r"|\b(legit\w*|valid|logical|appropriate|planned)\W+skip|^(does not|doesn.?t) apply$"
        r"|nicht zutreffend$|sans objet|no aplica|niet van toepassing"
    ),
    Meaning.ZERO: (
        r"^(none(?! of)|zero|nil|nothing|never|keine?|aucune?|ningun[oa])\b"
        r"|^no (days?|times?|hours?|children|drinks?|visits?|income|earnings)\b"
    ),
    Meaning.LIMIT: r"\d.*\b(or|and) (more|over|older|above|higher|greater)|\d ?\+|top.?cod",
}
_PATTERNS = {meaning: re.compile(wording, re.IGNORECASE) for meaning, wording in _WORDINGS.items()}
_LEADING_CODE = re.compile(r"^\W*(\d+|\.[a-z_])\s*[.:=)\]-]\s*", re.IGNORECASE)  # as in "-1. Inapplicable"
_LEADING_MISSING = re.compile(r"^missing\W+(?!or\b)(?=\w)", re.IGNORECASE)  # as in "Missing: not applicable"


def meaning_of(label: str) -> Meaning | None:
    label = " ".join(_LEADING_CODE.sub("", label).replace("_", " ").split())
    if _PATTERNS[Meaning.NOT_ASKED].match(_LEADING_MISSING.sub("", label)) and _LEADING_MISSING.match(label):
        return Meaning.NOT_ASKED
    return next((meaning for meaning, pattern in _PATTERNS.items() if pattern.search(label)), None)
