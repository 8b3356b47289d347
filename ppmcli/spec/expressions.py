"""The expression language."""


def parse_condition(text: str) -> str:
    return text
