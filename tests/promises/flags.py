"""The entry points, and each command's flags and arguments: their description, and what is lacking of one."""

import configparser
import pkgutil
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_type_hints
from unittest import mock

import typer

Commands = dict[str, dict[str, str]]
"""By command, such as "kargar data read", and then by flag or by "argument 1": a type, and any further traits."""
TYPES = {int: "integer", float: "number"}
WIDER_TYPES = {"integer": ("number", "text"), "number": ("text",)}


def entry_points(tree: Path) -> dict[str, str]:
    parser = configparser.ConfigParser()
    parser.read(tree / "setup.cfg", encoding="utf-8")
    lines = parser["options.entry_points"]["console_scripts"].strip().splitlines()
    return {name.strip(): target.strip() for name, _, target in (line.partition("=") for line in lines)}


def application_of(name: str, target: str) -> typer.Typer:
    """The application that an entry point would run."""
    with (
        mock.patch.object(typer.Typer, "__call__", autospec=True) as call,
        mock.patch.object(sys, "argv", [name, "--help"]),
        warnings.catch_warnings(),
    ):
        pkgutil.resolve_name(target)()
    application: typer.Typer = call.call_args.args[0]
    return application


def _type_name(annotation: Any) -> str:
    """The type of one value: "integer" for `int | None`, and for `list[int]`."""
    if inner := get_args(annotation):
        return _type_name(inner[0])
    return TYPES.get(annotation, "text")


def _traits(command: Any, parameter: Any) -> str:
    if getattr(parameter, "is_flag", False):
        return "switch"
    # The function's annotation is read, because typer's versions differ in where they keep the type.
    traits = [_type_name(get_type_hints(command.callback)[parameter.name])]
    if parameter.multiple or parameter.nargs == -1:
        traits.append("repeatable")
    if parameter.required:
        traits.append("required")
    return " ".join(traits)


def _walk(name: str, command: Any) -> Iterator[tuple[str, dict[str, str]]]:
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    described = {f"argument {number}": _traits(command, each) for number, each in enumerate(arguments, 1)}
    described |= {flag: _traits(command, each) for each in options for flag in (*each.opts, *each.secondary_opts)}
    yield name, described
    if hasattr(command, "list_commands"):
        context = typer.Context(command)
        for child in command.list_commands(context):
            yield from _walk(f"{name} {child}", command.get_command(context, child))


def describe_application(name: str, application: typer.Typer) -> Commands:
    return dict(_walk(name, typer.main.get_command(application)))


def describe_commands(tree: Path) -> Commands:
    described: Commands = {}
    for name, target in entry_points(tree).items():
        described |= describe_application(name, application_of(name, target))
    return described


def _flag_breaks(old: dict[str, str], new: dict[str, str]) -> Iterator[str]:
    for flag, traits in old.items():
        if flag not in new:
            yield f"{flag} is gone"
            continue
        old_type, new_type = traits.split()[0], new[flag].split()[0]
        if new_type != old_type and new_type not in WIDER_TYPES.get(old_type, ()):
            yield f"{flag} changed from {old_type} to {new_type}"
        if "repeatable" in traits and "repeatable" not in new[flag]:
            yield f"{flag} can no longer be repeated"
    for flag, traits in new.items():
        if "required" in traits and "required" not in old.get(flag, ""):
            yield f"{flag} is newly required"


def command_breaks(old: Commands, new: Commands) -> list[str]:
    """What a script that calls the old commands would find broken."""
    problems = []
    for command, flags in old.items():
        if command in new:
            problems += [f"{command}: {problem}" for problem in _flag_breaks(flags, new[command])]
        else:
            problems.append(f"{command} is gone")
    return problems
