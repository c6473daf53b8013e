from pathlib import Path
from typing import Literal

import click

from wfstfeat import grammars
from wfstfeat.cli import options

_transcript_lexicon = click.option(
    "--lexicon",
    "lexicon_path",
    type=options.PATH,
    required=True,
    help="Pronunciations. Words that it lacks take a garbage model.",
)
_sample_rate = click.option(
    "--sample-rate",
    type=click.IntRange(4000, 192000),
    show_default="the first recording's, up to 16000",
    help="All audio is resampled to this.",
)


@click.group()
def train() -> None:
    """Train a model on a data directory."""


@train.command()
@options.data
@_transcript_lexicon
@click.option(
    "--features",
    "detectors_path",
    type=options.PATH,
    show_default="MFCCs",
    help="Train on the outputs of these detectors, which the new model then contains.",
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
    show_default="the detectors, or a flat start",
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
    "--mixtures", type=click.IntRange(1), help="Gaussians for each state, in place of --gaussians."
)
@click.option(
    "--word-positions/--no-word-positions",
    default=True,
    help="Let a phone's states depend on its place in the word. Phone recognition has no words.",
)
@options.normalize
@_sample_rate
@options.seed
@options.output_file
@options.jobs
@options.cluster
def gmm(
    data: Path,
    lexicon_path: Path,
    detectors_path: Path | None,
    context: Literal["mono", "tri"],
    aligner_path: Path | None,
    states: int | None,
    gaussians: int | None,
    mixtures: int | None,
    word_positions: bool,
    normalize: Literal["speaker", "utterance", "none"] | None,
    sample_rate: int | None,
    seed: int,
    output: Path,
    jobs: int,
    cluster: str | None,
) -> None:
    """Train HMMs with Gaussian mixtures.

    \b
    Example:
      wfstfeat train gmm data/train --lexicon an4.dic -o tri.model
    """
    if gaussians and mixtures:
        raise click.UsageError("Give either --gaussians or --mixtures.")
    if detectors_path and (normalize or sample_rate):
        raise click.UsageError("The detectors of --features fix --normalize and --sample-rate.")

    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.model import Model
    from wfstfeat.training.corpus import Corpus, align_corpus, mfcc_front_end
    from wfstfeat.training.gmm_hmm import GmmOptions, train_gmm
    from wfstfeat.training.tandem import feature_observations

    lexicon, (utterances, transcripts) = read_lexicon(lexicon_path), read_transcribed(data)
    detectors = Model.load(detectors_path) if detectors_path else None
    aligner = Model.load(aligner_path) if aligner_path else detectors
    if detectors:
        front_end, _ = detectors.require_detectors()
    else:
        front_end = mfcc_front_end(utterances[0], normalize or "speaker", sample_rate)
    workers = options.workers(jobs, cluster)
    corpus = Corpus.extract(data, utterances, transcripts, front_end, workers)
    start = align_corpus(corpus, aligner, lexicon, workers) if aligner else None
    corpus = feature_observations(corpus) if detectors else corpus
    settings = GmmOptions(context, states, gaussians, mixtures, word_positions, seed, workers)
    train_gmm(corpus, lexicon, settings, start).save(output)


@train.command()
@options.data
@options.labelling
@options.table
@click.option(
    "--architecture",
    type=click.Choice(["shared", "separate"]),
    default="shared",
    help="One deep network for all the features, or a small one for each, as in the paper.",
)
@click.option(
    "--hidden-units",
    type=click.IntRange(1),
    show_default="128 or 256 shared, by the amount of speech; 64 separate",
    help="In each layer. More are slower, and need more speech.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Passes over the speech at most. It stops sooner if held-out speakers gain no more.",
)
@options.normalize
@_sample_rate
@options.seed
@options.output_file
@options.jobs
def detectors(
    data: Path,
    aligner_path: Path | None,
    lexicon_path: Path | None,
    table: Path,
    architecture: Literal["shared", "separate"],
    hidden_units: int | None,
    epochs: int | None,
    normalize: Literal["speaker", "utterance", "none"] | None,
    sample_rate: int | None,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Train time-delay networks that detect phonological features.

    It prints each feature's frame accuracy on held-out speakers.

    \b
    Example:
      wfstfeat train detectors data/train --align tri.model --lexicon an4.dic -o det.model
    """
    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.training.corpus import Corpus, mfcc_front_end
    from wfstfeat.training.detectors import DetectorOptions, train_detectors
    from wfstfeat.training.feature_labels import Labeller

    utterances, transcripts = read_transcribed(data)
    label = Labeller(data, grammars.resolve(table, ".table"), aligner_path, lexicon_path)
    front_end = mfcc_front_end(utterances[0], normalize or "speaker", sample_rate)
    corpus = Corpus.extract(data, utterances, transcripts, front_end, jobs)
    settings = DetectorOptions(architecture, hidden_units, epochs, seed, jobs)
    model = train_detectors(corpus, label(corpus, jobs), settings)
    model.save(output)
    for feature, accuracy in model.require_detectors()[1].accuracies.items():
        click.echo(f"{feature:<22}{accuracy:.1%}", err=str(output) == "-")


@train.command()
@options.data
@click.option("--model", "model_path", type=options.PATH, required=True, help="A trained GMM-HMM.")
@_transcript_lexicon
@click.option(
    "--lattices",
    type=options.PATH,
    required=True,
    help="From decoding DATA, best with a weak language model such as a unigram.",
)
@click.option(
    "--iterations",
    type=click.IntRange(1),
    default=2,
    help="More need denser lattices, or else do harm.",
)
@options.output_file
@options.jobs
def mmi(
    data: Path,
    model_path: Path,
    lexicon_path: Path,
    lattices: Path,
    iterations: int,
    output: Path,
    jobs: int,
) -> None:
    """Train a model's Gaussians further, to tell the true words from their rivals.

    The new model uses the old one's graphs.

    \b
    Example:
      wfstfeat decode --model tri.model --graph an4.graph data/train --lattices train.lat
      wfstfeat train mmi data/train --model tri.model --lexicon an4.dic \\
          --lattices train.lat -o mmi.model
    """
    from wfstfeat.formats.data_dir import read_transcribed
    from wfstfeat.formats.lexicon import read_lexicon
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.model import Model
    from wfstfeat.training.corpus import Corpus
    from wfstfeat.training.mmi import require_gmm, train_mmi

    model, lexicon = Model.load(model_path), read_lexicon(lexicon_path)
    archive = LatticeArchive(lattices)
    require_gmm(model)
    assert model.front_end is not None  # only imported models lack one
    corpus = Corpus.extract(data, *read_transcribed(data), model.front_end, jobs)
    train_mmi(corpus, model, lexicon, archive, iterations, jobs).save(output)
