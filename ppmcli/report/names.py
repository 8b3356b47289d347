"""Users' text as the name of a file or of a variable."""

import re
import unicodedata
from collections.abc import Collection


class Names:
    """Hands out names that are safe on any system, and that differ in more than letter case."""

    def __init__(self, longest: int = 120, reserved: Collection[str] = ()) -> None:
        self._longest, self._taken = longest, {name.casefold() for name in reserved}

    def __call__(self, *parts: str) -> str:
        text = unicodedata.normalize("NFKD", "_".join(parts))
        plain = re.sub(
            r"\W", "_", "".join(sign for sign in text if not unicodedata.combining(sign)), flags=re.ASCII
        )
        name = stem = (plain if plain[:1].isalpha() else f"v{plain}")[: self._longest]
        count = 1
        while name.casefold() in self._taken:
            count += 1
            name = f"{stem[: self._longest - len(str(count)) - 1]}_{count}"
        self._taken.add(name.casefold())
        return name
