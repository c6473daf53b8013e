"""Figures, for people or as JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from wfstfeat.evaluation.word_errors import ErrorCounts


def print_figures(figures: Mapping[str, object], as_json: bool) -> None:
    from wfstfeat.formats.weights import format_weights

    if as_json:
        click.echo(json.dumps(figures, ensure_ascii=False))
        return
    for name, value in figures.items():
        shown = format_weights(value) if isinstance(value, dict) else value
        click.echo(f"{name.replace('_', ' '):<22}{shown}")


def print_errors(counts: "ErrorCounts", as_json: bool, more: dict[str, object]) -> None:
    if as_json:
        more = {"wer": counts.percent, "errors": counts.errors} | asdict(counts) | more
    else:
        click.echo(
            f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
            f"{counts.substitutions} substituted, {counts.deletions} deleted, "
            f"{counts.insertions} inserted)"
        )
    print_figures(more, as_json)
