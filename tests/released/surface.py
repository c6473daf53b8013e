"""Lists the commands, flags and Python names that the installed wfstfeat has, one fact a line.

At each release, write its output to surface.txt beside it.
"""

import dataclasses
import inspect
from pathlib import Path

import click

import wfstfeat
from wfstfeat.cli.main import command as top

REQUIRES = " requires "

# The default of these is whatever suits the graph, so no number is promised.
UNPINNED_DEFAULTS = {
    "wfstfeat decode --beam",
    "wfstfeat decode --lattice-beam",
    "wfstfeat decode --max-active",
    "Recognizer beam",
    "Recognizer lattice_beam",
    "Recognizer max_active",
}
MADE_BY_THE_PACKAGE = ("Lattice", "Stream")  # their constructors are not public


def default_facts(subject, default):
    default = default.name if isinstance(default, Path) else default
    if isinstance(default, str | int | float) and subject not in UNPINNED_DEFAULTS:
        is_number = type(default) in (int, float)
        yield f"{subject} defaults to {float(default) if is_number else default!r}"


def option_facts(name, option):
    long = max(option.opts, key=len)
    subject = f"{name} {long}"
    yield f"{subject} {'is a flag' if option.is_flag else f'takes {option.nargs} value'}"
    for other in sorted({*option.opts, *option.secondary_opts} - {long}):
        yield f"{subject} is also {other}"
    if option.multiple:
        yield f"{subject} may repeat"
    if option.required:
        yield f"{name}{REQUIRES}{long}"
    yield from (f"{subject} accepts {choice}" for choice in getattr(option.type, "choices", ()))
    if not option.is_flag:
        yield from default_facts(subject, option.default)


def command_facts(command=top, name="wfstfeat"):
    yield name
    context = click.Context(command)
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    for place, argument in enumerate(arguments, 1):
        subject = f"{name} argument {place}"
        yield subject
        if argument.nargs == -1:
            yield f"{subject} may repeat"
        if argument.required:
            yield f"{name}{REQUIRES}argument {place}"
        yield from (f"{subject} accepts {one}" for one in getattr(argument.type, "choices", ()))
    for option in command.params:
        if isinstance(option, click.Option):
            yield from option_facts(name, option)
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            yield from command_facts(command.get_command(context, word), f"{name} {word}")


def parameter_facts(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters, 1):
        subject = f"{name} {parameter.name}"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{subject} is a keyword"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{subject} is argument {place}"
        if parameter.default is parameter.empty:
            yield f"{name}{REQUIRES}{parameter.name}"
        yield from default_facts(subject, parameter.default)


def python_facts():
    for name in wfstfeat.__all__:
        yield name
        value = getattr(wfstfeat, name)
        if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
            continue
        if name not in MADE_BY_THE_PACKAGE:
            yield from parameter_facts(name, value)
        if dataclasses.is_dataclass(value):
            yield from (f"{name}.{one.name} is an attribute" for one in dataclasses.fields(value))
        for member, part in inspect.getmembers(value) if inspect.isclass(value) else ():
            if member.startswith("_"):
                continue
            if callable(part):
                yield f"{name}.{member}"
                yield from parameter_facts(f"{name}.{member}", part)
            else:
                yield f"{name}.{member} is an attribute"


def facts():
    return list(dict.fromkeys([*command_facts(), *python_facts()]))


if __name__ == "__main__":
    print(*facts(), sep="\n")
