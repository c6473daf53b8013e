import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import columns, error_line, rate_name

_LINE_WIDTH = 100


def _alignment_lines(alignment: dict[str, Any]) -> Iterator[str]:
    yield alignment["id"]
    steps = zip(alignment["reference"], alignment["hypothesis"], alignment["edits"], strict=True)
    rows: list[list[str]] = []
    width = 0
    for wanted, found, edit in steps:
        gap = "" if edit == "C" else "*"
        cells = [wanted or gap, found or gap, edit.strip("C")]
        width += max(map(len, cells)) + 1
        if not rows or width > _LINE_WIDTH:
            yield from columns(rows, gap=1)
            rows, width = [["  ref:"], ["  hyp:"], [""]], 7 + max(map(len, cells))
        for row, cell in zip(rows, cells, strict=True):
            row.append(cell)
    yield from filter(None, columns(rows, gap=1))
    yield ""


def _system_lines(system: dict[str, Any], speakers: bool) -> Iterator[str]:
    for alignment in system.get("alignments", ()):
        yield from _alignment_lines(alignment)
    if speakers:
        names = ("words", "substitutions", "deletions", "insertions")
        rows = [
            [speaker, f"{figures['wer']:.2f}" if figures["words"] else "-"]
            + [str(figures[name]) for name in names]
            for speaker, figures in system["speakers"].items()
        ]
        header = ["speaker", f"{rate_name(system)} %", f"{system['unit']}s", *names[1:]]
        yield from (*columns([header, *rows], numbers_from=1), "")
    if errors := system["confusions"]:
        rows = [[e["reference"] or "*", e["hypothesis"] or "*", str(e["count"])] for e in errors]
        yield from (*columns([["reference", "hypothesis", "count"], *rows], numbers_from=2), "")
    interval = "; 95% interval {:.2f} to {:.2f}".format(*system["interval"] or (0, 0))
    nce = "" if system["nce"] is None else f"; NCE {system['nce']:.3f}"
    yield error_line(system) + (interval if system["interval"] else "") + nce


def _comparison_line(pair: dict[str, Any]) -> str:
    interval = " (95% interval {:+.2f} to {:+.2f})".format(*pair["interval"] or (0, 0))
    verdict = "significant" if pair["p_value"] < 0.05 else "not significant"
    change = "no rates" if pair["difference"] is None else f"{pair['difference']:+.2f} points"
    return (
        f"{pair['second']} against {pair['first']}: {change}"
        f"{interval if pair['interval'] else ''}, p = {pair['p_value']:.2g}, {verdict} at 0.05; "
        f"{pair['different_errors']:.0f}% of their errors differ"
    )


@click.command()
@click.argument("reference_path", metavar="REFERENCE", type=options.PATH)
@click.argument("hypotheses", nargs=-1, required=True, type=options.PATH)
@options.comparison
@options.normalize_text
@click.option(
    "--cer", is_flag=True, help="Count characters in place of words. Spaces do not count."
)
@options.ids("Whether each line of plain text begins with an utterance id.")
@click.option(
    "--rules",
    type=click.Choice(["sclite", "plain"]),
    show_default="sclite for a reference in trn, CTM or STM, else plain",
    help="sclite reads { one / other }, (optional) words and frag- ments, and aligns with its "
    "weights. plain takes words as they are, and counts the fewest edits.",
)
@click.option("--no-optional", is_flag=True, help="Take (word) as it is, as sclite without -D.")
@click.option("--no-fragments", is_flag=True, help="Take wor- as it is, as sclite without -F.")
@click.option("--speakers", is_flag=True, help="Show each speaker's errors.")
@click.option("--alignments", is_flag=True, help="Show each utterance beside its reference.")
@click.option("--confusions", type=click.IntRange(0), metavar="N", help="Show N common errors.")
@options.seed
@options.as_json
def score(
    reference_path: Path,
    hypotheses: tuple[Path, ...],
    map_path: Path | None,
    case_sensitive: bool,
    normalize_text: bool,
    cer: bool,
    ids: bool | None,
    rules: str | None,
    no_optional: bool,
    no_fragments: bool,
    speakers: bool,
    alignments: bool,
    confusions: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Count word errors, and test whether systems differ.

    Files are text with or without ids, trn, CTM, STM, subtitles, spreadsheets, the JSON of Whisper
    or Amazon Transcribe, manifests of NeMo or lhotse, or folders with a file for each recording.
    They are matched by id or by time. REFERENCE may be a data directory, which also gives speakers
    and segments.

    \b
    Examples:
      wfstfeat score ref.stm out.ctm --speakers --confusions 10
      wfstfeat score data/test/text a.txt b.txt --json
      wfstfeat score talk.txt talk.json --normalize-text
    """
    from wfstfeat.api.scoring import align_systems
    from wfstfeat.api.transcripts import as_comparison
    from wfstfeat.evaluation.figures import compare, describe

    comparison = as_comparison(map_path, case_sensitive, normalize_text, cer)
    scores = align_systems(
        reference_path, hypotheses, comparison, rules, no_optional, no_fragments, ids
    )
    n_confusions = 10 * as_json if confusions is None else confusions
    systems = [describe(each, n_confusions, alignments, seed) for each in scores]
    pairs = compare(scores, seed)
    if as_json:
        whole = {"systems": systems, "comparisons": pairs} if pairs else systems[0]
        click.echo(json.dumps(whole, ensure_ascii=False))
        return
    for system in systems:
        heading = [f"{system['file']}:"] if pairs else []
        click.echo("\n".join([*heading, *_system_lines(system, speakers)]))
    for pair in pairs:
        click.echo(_comparison_line(pair))
