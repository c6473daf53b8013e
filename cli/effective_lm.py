import json
from pathlib import Path

import click

from wfstfeat.cli import options


@click.command("effective-lm")
@options.data
@click.option("--model", "model_path", type=options.PATH, required=True, help="A GMM-HMM.")
@options.lexicon
@options.as_json
@options.jobs
@options.speech
def effective_lm(
    data: Path, model_path: Path, lexicon_path: Path, as_json: bool, jobs: int
) -> None:
    """Show how an HMM favours some words, by scoring deltas as if they were independent.

    For each distinct transcript in DATA, it prints the log10 of the factor that the HMM puts on the
    language model, relative to the largest. A normalised density would give 0 for all.

    \b
    Example:
      wfstfeat effective-lm digits/train --model mono.model --lexicon digits.dic
    """
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.corpus import Corpus
    from wfstfeat.training.papers.maxent import Sequences, as_maxent, effective_language_model

    lexicon, model = read_lexicon(lexicon_path), Model.load(model_path)
    hmm = as_maxent(model)
    corpus = Corpus.read(data, lexicon, model.require_front_end(), jobs)
    logs = effective_language_model(hmm, Sequences.of(corpus, model, lexicon, jobs))
    lines = (f"{value:8.1f}  {words}" for words, value in logs.items())
    click.echo(json.dumps(logs, ensure_ascii=False) if as_json else "\n".join(lines))
