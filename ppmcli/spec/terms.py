"""Model terms."""


def parse_terms(text: str) -> str:
    return text
