"""The surface of the command line."""

from inspect import unwrap
from typing import get_type_hints

from pydantic import TypeAdapter
from typer.main import get_command

from tests.release.surface.schemas import flatten


def commands(app):
    return _command("tocsin", get_command(app))


def _command(name, command):
    entries, hints, position = {name: {}}, get_type_hints(unwrap(command.callback)), 0
    for parameter in command.params:
        schema = TypeAdapter(hints[parameter.name]).json_schema()
        bounds = {"minimum": parameter.min, "maximum": parameter.max}
        facts = {key: bound for key, bound in bounds.items() if bound is not None}
        facts |= {"required": True} if parameter.required else {"default": parameter.default}
        if variables := parameter.envvar:
            facts["environment"] = [variables] if isinstance(variables, str) else list(variables)
        if parameter.param_type_name == "argument":
            position += 1
            entries |= flatten(f"{name} argument {position}", schema, **facts)
            continue
        # Each spelling is an entry, so that a flag may be renamed if the old name stays.
        for flag in parameter.opts:
            entries |= flatten(f"{name} {flag}", schema, **facts)
        entries |= {f"{name} {flag}": {} for flag in parameter.secondary_opts}
    for word, subcommand in getattr(command, "commands", {}).items():
        entries |= _command(f"{name} {word}", subcommand)
    return entries
