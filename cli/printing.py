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


def rate_name(figures: Mapping[str, object]) -> str:
    return "CER" if figures.get("unit") == "character" else "WER"


def error_line(figures: Mapping[str, object]) -> str:
    name, units = rate_name(figures), f"{figures.get('unit', 'word')}s"
    rate = f"No {name}" if figures["wer"] is None else f"{name} {figures['wer']:.2f}%"
    return (
        "{rate} ({errors} errors in {words} {units}: {substitutions} substituted, "
        "{deletions} deleted, {insertions} inserted)"
    ).format(rate=rate, units=units, **figures)


def columns(
    rows: Sequence[Sequence[str]], gap: int = 2, numbers_from: int | None = None
) -> list[str]:
    """Lines in which the cells stand under one another, with numbers to the right."""
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    n_left = len(widths) if numbers_from is None else numbers_from
    pads = [str.ljust] * n_left + [str.rjust] * (len(widths) - n_left)
    padded = ([pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)] for row in rows)
    return [(" " * gap).join(cells).rstrip() for cells in padded]
