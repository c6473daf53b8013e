from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import print_errors


@click.command()
@click.argument("reference", type=options.PATH)
@click.argument("hypothesis", type=options.PATH)
@options.comparison
@options.as_json
def score(
    reference: Path, hypothesis: Path, map_path: Path | None, case_sensitive: bool, as_json: bool
) -> None:
    """Count word errors. Both files are text or trn, and are matched by id.

    \b
    Example:
      wfstfeat score data/test/text test.txt
    """
    from wfstfeat.evaluation import word_errors
    from wfstfeat.evaluation.comparison import Comparison
    from wfstfeat.evaluation.references import read_references, report_unpaired
    from wfstfeat.formats.tables import read_transcripts

    references, hypotheses = read_references(reference), read_transcripts(hypothesis)
    report_unpaired(references, hypotheses, (reference, hypothesis), "whose words count as deleted")
    comparison = Comparison(map_path, case_sensitive=case_sensitive)
    print_errors(word_errors.score(references, hypotheses, comparison), as_json, {})
