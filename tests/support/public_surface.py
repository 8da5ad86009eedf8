"""The public modules and commands of whichever irsctl is imported, as plain data."""

import dataclasses
import importlib
import inspect
import typing

import typer.main

from irsctl.controller.cli.app import app

MODULES = ("irsctl.controller.api", "irsctl.drivers.api", "irsctl.drivers.sim.api")


def parameters(function):
    """As they are declared, without annotations, and with `*` before those that need a keyword."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = parameter.default
        shown = (
            f"{type(default).__name__}()"
            if dataclasses.is_dataclass(default)
            else repr(default).replace(" ", "")
        )
        words.append(parameter.name if default is parameter.empty else f"{parameter.name}={shown}")
    return " ".join(words)


def members(name, thing):
    if inspect.isfunction(thing):
        return {f"{name}()": parameters(thing)}
    if not inspect.isclass(thing):
        return {name: repr(thing)}
    if issubclass(thing, Exception):
        return {
            name: f"exit status {thing.exit_status}",
            **{f"{name} is {base.__name__}": "" for base in thing.__mro__[1:-2]},
        }
    role = getattr(thing, "_is_protocol", False)
    found = {name: "role"} if role else {f"{name}()": parameters(thing)}
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    for member in (member for member in dir(thing) if not member.startswith("_") and member not in fields):
        value = getattr(thing, member)
        found |= (
            {f"{name}.{member}()": parameters(value)}
            if inspect.isfunction(value)
            else {f"{name}.{member}": ""}
        )
    return found


def words_taken(annotation):
    inner = typing.get_args(annotation)
    literal = typing.get_origin(annotation) is typing.Literal
    return list(inner) if literal else [word for each in inner for word in words_taken(each)]


def options(command):
    """One that takes a value ends in `=`, then its default or `!` if it has to be given, then its choices."""
    words = []
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if getattr(parameter, "is_flag", False):
            words += names
        else:
            default = "!" if parameter.required else "" if parameter.default is None else parameter.default
            choices = "|".join(words_taken(typing.get_type_hints(command.callback)[parameter.name]))
            words += [f"{name}={default}" + f"[{choices}]" * bool(choices) for name in names]
    return words


def commands(command, name="irsctl"):
    found = {name: " ".join(options(command))}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def surface():
    modules = {name: importlib.import_module(name) for name in MODULES}
    found = {
        path: {
            key: value
            for name in module.__all__
            for key, value in members(name, getattr(module, name)).items()
        }
        for path, module in modules.items()
    }
    return found | {"commands": commands(typer.main.get_command(app))}
