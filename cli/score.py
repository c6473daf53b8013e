import logging
from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.errors import WfstfeatError, some_of

log = logging.getLogger(__name__)


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("hypothesis", type=options.PATH)
@click.option("--case-sensitive", is_flag=True, help="Count a difference in case as an error.")
@options.as_json
def score(reference: Path, hypothesis: Path, case_sensitive: bool, as_json: bool) -> None:
    """Count word errors. Both files are text or trn, and are matched by id.

    \b
    Example:
      wfstfeat score data/test/text test.txt
    """
    import json
    from dataclasses import asdict

    from wfstfeat.evaluation import word_errors
    from wfstfeat.formats.tables import read_transcripts

    references, hypotheses = read_transcripts(reference), read_transcripts(hypothesis)
    if not any(references.values()):
        raise WfstfeatError(f"{reference}: has no words; write `id word word…` on each line")
    if hypotheses and references.keys().isdisjoint(hypotheses):
        raise WfstfeatError(
            f"{hypothesis}: its ids ({some_of(hypotheses, 2)}) are not those of {reference} "
            f"({some_of(references, 2)})"
        )
    if missing := [key for key in references if key not in hypotheses]:
        log.warning(f"{hypothesis}: lacks these, whose words count as deleted: {some_of(missing)}")
    if extra := [key for key in hypotheses if key not in references]:
        log.warning(f"{reference}: lacks these, which are not scored: {some_of(extra)}")
    counts = word_errors.score(references, hypotheses, case_sensitive=case_sensitive)
    if as_json:
        click.echo(json.dumps({"wer": counts.percent, "errors": counts.errors} | asdict(counts)))
    else:
        click.echo(
            f"WER {counts.percent:.2f}% ({counts.errors} errors in {counts.words} words: "
            f"{counts.substitutions} substituted, {counts.deletions} deleted, "
            f"{counts.insertions} inserted)"
        )
