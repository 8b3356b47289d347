"""The spec's JSON Schema, with the shorthands that the loader accepts."""

from typing import Any

from ppmcli.spec.root import Spec

_SECTIONS_WITH_A_SHORTHAND = ("DataSpec", "OutcomeSpec")


def json_schema() -> dict[str, Any]:
    schema = Spec.model_json_schema()
    schema["properties"]["lambda"]["default"] = [0, 1, "inf"]
    schema = _with_shorthands(schema)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "ppm spec"}


def _with_shorthands(node: Any) -> Any:
    """One value may stand for a list of one, and a name for the section that it is the heart of."""
    if not isinstance(node, dict):
        return [_with_shorthands(item) for item in node] if isinstance(node, list) else node
    node = {key: value if key == "default" else _with_shorthands(value) for key, value in node.items()}
    if node.get("type") == "array":
        short = node["items"]
    elif str(node.get("$ref", "")).rpartition("/")[2] in _SECTIONS_WITH_A_SHORTHAND:
        short = {"type": "string"}
    else:
        return node
    about = {key: node.pop(key) for key in ("title", "description", "default") if key in node}
    return about | {"anyOf": [node, short]}
