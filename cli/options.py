"""Options that mean the same in every command."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from wfstfeat import builtin, grammars

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path, readable=False)


class Number(click.FloatRange):
    """click's range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if math.isnan(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


inputs = click.argument("inputs", nargs=-1, required=True, type=PATH)
data = click.argument("data", type=PATH)
model = click.option(
    "--model",
    "model_path",
    type=PATH,
    default=builtin.MODEL,
    show_default="built in",
    help="The acoustic model.",
)
lexicon = click.option(
    "--lexicon",
    "lexicon_path",
    type=PATH,
    default=grammars.LEXICON,
    show_default="the words of the shipped grammars",
    help="Pronunciations: `word phone phone…` on each line.",
)
weights = click.option(
    "--weights",
    metavar="NAME=NUMBER,…|FILE",
    help="Weights of cost columns, such as am=0.08,lm=1,words=0.5, or a TOML file of them. "
    "Columns that are left out keep their stored weights.",
)
jobs = click.option(
    "-j", "--jobs", type=click.IntRange(1), default=1, help="Threads. The output is the same."
)
output = click.option("-o", "--output", type=PATH, help="Write here, not to standard output.")
output_file = click.option("-o", "--output", type=PATH, required=True, help="The file to write.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def output_format(default: str) -> Callable[[Command], Command]:
    return click.option(
        "--format",
        "output_format",
        type=click.Choice(["text", "ctm", "trn", "json"]),
        default=default,
        help="text is `id word word…`; ctm has word times; json has phone times and costs too.",
    )
