from pathlib import Path

import click

from wfstfeat.cli import options


@click.command()
@options.data
@options.lexicon
@options.base_model
@options.deltas("those of --aligner")
@click.option(
    "--iterations",
    type=click.IntRange(1),
    default=100,
    help="The maximum number of iterations. More fit the training speech better.",
)
@options.output_file
@options.jobs
@options.speech
def maxent(
    data: Path,
    lexicon_path: Path,
    aligner_path: Path,
    deltas: str | None,
    iterations: int,
    output: Path,
    jobs: int,
) -> None:
    """Retrain a GMM-HMM's parameters as a normalised density of the static cepstra.

    The new model scores whole paths, so it is for `rescore --stream`.

    \b
    Example:
      wfstfeat train maxent data/train --lexicon an4.dic --aligner mono.model -o maxent.model
    """
    from dataclasses import replace

    from wfstfeat.acoustics.features.steps import Deltas
    from wfstfeat.acoustics.model import Model
    from wfstfeat.acoustics.scorers.maxent import Maxent
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.corpus import Corpus
    from wfstfeat.training.papers.maxent import Sequences, as_maxent, train_maxent

    lexicon, hmm = read_lexicon(lexicon_path), Model.load(aligner_path)
    start = as_maxent(hmm)
    corpus = Corpus.read(data, lexicon, hmm.require_front_end(), jobs)
    sequences, front_end = Sequences.of(corpus, hmm, lexicon, jobs), corpus.front_end
    if deltas:
        step = Deltas.named(deltas)
        sequences = sequences.with_deltas(step, front_end.raw_dims)
        start = Maxent.of_hmm(sequences.naive_gaussians(start.hmm), step.windows)
        front_end = replace(front_end, steps=(step,))
    scorer = train_maxent(start, sequences, iterations, jobs)
    replace(hmm, front_end=front_end, scorer=scorer).save(output)
