"""Names and codes as a spec or a terminal must spell them."""

import json
import re

_BARE = re.compile(r"[^\W\d][\w.]*|-?[1-9]\d*(\.\d+)?|0|\.[A-Za-z]")
_RESERVED = {"null", "true", "false", "yes", "no", "on", "off", "y", "n"}


def printable(text: str) -> str:
    """One line, with nothing in it that a terminal would act on."""
    return text if text.isprintable() else "".join(sign if sign.isprintable() else " " for sign in text)


def yaml_text(text: str) -> str:
    """A YAML scalar for this text, in quotes only where they are needed."""
    if _BARE.fullmatch(text) and text.lower() not in _RESERVED:
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)
