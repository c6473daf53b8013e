"""Writes the reference from the commands themselves: python docs/commands.py > docs/commands.md"""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator

import click

from wfstfeat.cli.main import command as top

_SHARED_BY = 4  # an option of so many commands is described once

Row = tuple[str, str, str]


def all_commands(command: click.Command = top, name: str = "wfstfeat") -> dict[str, click.Command]:
    found, context = {name: command}, click.Context(command)
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            if member := command.get_command(context, word):
                found |= all_commands(member, f"{name} {word}")
    return found


def _as_markdown(text: str) -> str:
    """Flags and names in angle brackets become code."""
    return re.sub(
        r"(`[^`]*`)|(?<![\w-])(--?[a-z][\w-]*|<\w+>)", lambda m: m[1] or f"`{m[2]}`", text
    )


def _row(option: click.Option) -> Row:
    flags = ", ".join(option.opts + option.secondary_opts)
    if isinstance(option.type, click.Choice):
        value = "|".join(option.type.choices)
    else:
        value = option.metavar or option.type.name.split()[0].upper()
    if isinstance(option.show_default, str):
        default = _as_markdown(option.show_default)
    elif option.required:
        default = "required"
    else:
        is_shown = isinstance(option.default, str | int | float) and not option.is_flag
        default = str(option.default) if is_shown else ""
    usage = flags if option.is_flag else f"{flags} {value}"
    return f"`{usage}`", _as_markdown(option.help or ""), default


def _rows(command: click.Command) -> dict[Row, str]:
    return {_row(one): one.opts[-1] for one in command.params if isinstance(one, click.Option)}


def _table(rows: Iterable[Row]) -> str:
    lines = [("option", "meaning", "default"), ("---",) * 3, *rows]
    cells = (" | ".join(cell.replace("|", "\\|") for cell in line) for line in lines)
    return "\n".join(f"| {line} |" for line in cells)


def _paragraphs(name: str, command: click.Command, shared: dict[Row, str]) -> Iterator[str]:
    yield f"## {name.removeprefix('wfstfeat ')}"
    yield "    " + " ".join([name, *command.collect_usage_pieces(click.Context(command))])
    prose, _, examples = inspect.cleandoc(command.help or "").partition("\b")
    yield _as_markdown(prose.strip())
    yield textwrap.indent(examples.split("\n", 2)[2], "  ")
    rows = _rows(command)
    if own := [row for row in rows if row not in shared]:
        yield _table(own)
    if flags := [f"`{flag}`" for row, flag in rows.items() if row in shared]:
        yield textwrap.fill(
            f"[Shared](#shared-options): {', '.join(flags)}.", 100, break_on_hyphens=False
        )


def reference() -> str:
    commands = all_commands()
    del commands["wfstfeat"]
    rows = [item for command in commands.values() for item in _rows(command).items()]
    commonest = {
        flag: row for (row, flag), n in Counter(rows).most_common()[::-1] if n >= _SHARED_BY
    }
    shared = {row: flag for flag, row in sorted(commonest.items())}
    links = (name.removeprefix("wfstfeat ") for name in commands if name.count(" ") == 1)
    parts = [
        "# Commands",
        "<!-- Made by docs/commands.py. Edit the commands' help, and run it again. -->",
        textwrap.fill(
            ", ".join(f"[{name}](#{name})" for name in links), 100, break_on_hyphens=False
        ),
        "## Shared options",
        _table(shared),
        *(part for name, one in commands.items() for part in _paragraphs(name, one, shared)),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
