"""What specs, scripts and programs can rely on, read from the program as it stands."""

import inspect
from enum import Enum

import typer

import ppmcli
from ppmcli.cli.app import app
from ppmcli.spec.schema import json_schema


def spec_surface():
    """Every key as a dotted path, and as `path=value` every value of a key that has a fixed choice."""
    schema = json_schema()

    def walk(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        yield from (f"{path}={value}" for value in node.get("enum", ()))
        for key, child in node.get("properties", {}).items():
            yield f"{path}.{key}".lstrip(".")
            yield from walk(child, f"{path}.{key}".lstrip("."))
        for child in [*node.get("anyOf", ()), *filter(None, [node.get("items")])]:
            yield from walk(child, path)

    return sorted(set(walk(schema, "")))


def command_surface():
    """Every command, flag and argument, and every value of a flag that has a fixed choice."""
    root, found = typer.main.get_command(app), set()
    for name, command in {"ppm": root, **root.commands}.items():
        found.add(name)
        arguments = [param for param in command.params if param.param_type_name == "argument"]
        found.update(f"{name} argument {number}" for number in range(1, len(arguments) + 1))
        for param in (param for param in command.params if param not in arguments):
            found.update(f"{name} {flag}" for flag in param.opts)
            if isinstance(param.default, Enum):
                found.update(f"{name} {param.opts[0]}={choice.value}" for choice in type(param.default))
    return sorted(found)


def python_surface():
    parameters = enumerate(inspect.signature(ppmcli.analyze).parameters)
    return sorted([*ppmcli.__all__, *(f"analyze {position} {name}" for position, name in parameters)])
