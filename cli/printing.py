"""Figures, for people or as JSON."""

import json
from collections.abc import Mapping, Sequence

import click


def print_figures(figures: Mapping[str, object], as_json: bool) -> None:
    from wfstfeat.formats.storage.weights import format_weights

    if as_json:
        click.echo(json.dumps(figures, ensure_ascii=False))
        return
    for name, value in figures.items():
        shown = format_weights(value) if isinstance(value, dict) else value
        if isinstance(value, list):
            shown = f"\n{'':<22}".join(value) or "nothing"
        click.echo(f"{name.replace('_', ' '):<22}{shown}")


def error_line(figures: Mapping[str, object]) -> str:
    return (
        "WER {wer:.2f}% ({errors} errors in {words} words: {substitutions} substituted, "
        "{deletions} deleted, {insertions} inserted)"
    ).format_map(figures)


def columns(
    rows: Sequence[Sequence[str]], gap: int = 2, numbers_from: int | None = None
) -> list[str]:
    """Lines in which the cells stand under one another, with numbers to the right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    n_left = len(widths) if numbers_from is None else numbers_from
    pads = [str.ljust] * n_left + [str.rjust] * (len(widths) - n_left)
    padded = ([pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows)
    return [(" " * gap).join(cells).rstrip() for cells in padded]
