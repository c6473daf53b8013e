from pathlib import Path
from typing import Literal

import click

from wfstfeat.cli import options


@click.group()
def train() -> None:
    """Train a model on a data directory."""


@train.command()
@options.data
@click.option(
    "--lexicon",
    "lexicon_path",
    type=options.PATH,
    required=True,
    help="Pronunciations. Words that it lacks take a garbage model.",
)
@click.option(
    "--context",
    type=click.Choice(["mono", "tri"]),
    default="tri",
    help="Monophones, or cross-word triphones tied by a decision tree.",
)
@click.option(
    "--align",
    "aligner_path",
    type=options.PATH,
    show_default="a flat start",
    help="Start from this model's alignments.",
)
@click.option(
    "--states",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Tied triphone states at most.",
)
@click.option(
    "--gaussians",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Gaussians in all. More are slower, and need more speech.",
)
@click.option(
    "--normalize",
    type=click.Choice(["speaker", "utterance", "none"]),
    default="speaker",
    help="Whose mean to subtract from the cepstra.",
)
@click.option(
    "--sample-rate",
    type=click.IntRange(4000, 192000),
    show_default="the first recording's, up to 16000",
    help="All audio is resampled to this.",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="The same seed, the same model.")
@options.output_file
@options.jobs
def gmm(
    data: Path,
    lexicon_path: Path,
    context: Literal["mono", "tri"],
    aligner_path: Path | None,
    states: int | None,
    gaussians: int | None,
    normalize: Literal["speaker", "utterance", "none"],
    sample_rate: int | None,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Train HMMs with Gaussian mixtures.

    \b
    Example:
      wfstfeat train gmm data/train --lexicon an4.dic -o tri.model
    """
    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.model import Model
    from wfstfeat.training.corpus import Corpus, align_corpus, mfcc_front_end
    from wfstfeat.training.gmm_hmm import GmmOptions, train_gmm

    lexicon, (utterances, transcripts) = read_lexicon(lexicon_path), read_transcribed(data)
    aligner = aligner_path and Model.load(aligner_path)
    front_end = mfcc_front_end(utterances[0], normalize, sample_rate)
    corpus = Corpus.extract(data, utterances, transcripts, front_end, jobs)
    start = align_corpus(corpus, front_end, aligner, lexicon, jobs) if aligner else None
    settings = GmmOptions(context, states, gaussians, seed, jobs)
    train_gmm(corpus, front_end, lexicon, settings, start).save(output)
