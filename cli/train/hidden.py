from pathlib import Path
from typing import Literal

import click

from wfstfeat import grammars
from wfstfeat.cli import options


@click.command()
@options.data
@options.lexicon
@options.base_model
@options.table("livescu")
@click.option(
    "--structure",
    type=click.Choice(["a", "b", "c", "d"]),
    default="d",
    help="What a hidden feature depends on. a: the state and its own previous value. b: the "
    "same, but it can only stay or move to the phone's value. c: the state alone, by a "
    "table. d: the state alone, deterministically. a and b are for `rescore`.",
)
@click.option(
    "--clusters",
    type=click.IntRange(1),
    show_default="three for every four features",
    help="The number of feature clusters, each with its own Gaussians. Model c has one cluster.",
)
@click.option(
    "--free-features",
    type=click.IntRange(1, 6),
    default=3,
    help="For c: how many of a state's features may take a second value. Each doubles the work.",
)
@click.option(
    "--gaussians",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="The total number of Gaussians for the phones' canonical feature values. Fewer can be "
    "better in noise.",
)
@options.seed
@options.output_file
@options.jobs
@options.speech
def hidden(
    data: Path,
    lexicon_path: Path,
    aligner_path: Path,
    table: Path,
    structure: Literal["a", "b", "c", "d"],
    clusters: int | None,
    free_features: int,
    gaussians: int | None,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Train a model whose Gaussians belong to hidden articulatory features, and not to phones.

    `wfstfeat info` shows what its tables learned.

    \b
    Example:
      wfstfeat train hidden data/train --lexicon an4.dic --aligner mono.model -o hidden.model
    """
    if structure == "c":
        options.refuse_given(["clusters"], "is not for --structure c, which has one")
    else:
        options.refuse_given(["free_features"], "needs --structure c")

    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.feature_table import read_feature_table
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.corpus import Corpus, align_corpus
    from wfstfeat.training.feature_labels import FeatureLabels
    from wfstfeat.training.papers.hidden import HiddenOptions, train_hidden

    lexicon, aligner = read_lexicon(lexicon_path), Model.load(aligner_path)
    features = read_feature_table(grammars.resolve(table, ".table"))
    FeatureLabels(features, aligner.require_inventory(), [])  # refuses a table that lacks a phone
    corpus = Corpus.read(data, lexicon, aligner.require_front_end(), jobs)
    settings = HiddenOptions(structure, clusters, free_features, gaussians, seed, jobs)
    start = align_corpus(corpus, aligner, lexicon, jobs)
    train_hidden(corpus, start, features, settings).save(output)


@click.command("phone-edge")
@click.argument("phones_path", metavar="PHONES", type=options.PATH)
@click.argument("hidden_path", metavar="HIDDEN", type=options.PATH)
@options.named_numbers(
    "--weights",
    "The exponents of the phone model within the observation (from 0 to 1), of the whole "
    "observation, of the features' tables, and of the HMM transitions.",
    "phone=0.5,observation=1,feature=1,transition=1",
)
@options.output_file
def phone_edge(phones_path: Path, hidden_path: Path, weights: str | None, output: Path) -> None:
    """Combine a phone model with a hidden-feature model. The result uses the former's graphs.

    \b
    Example:
      wfstfeat train phone-edge mono.model hidden.model --weights phone=0.7 -o both.model
    """
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.storage.weights import parse_weights
    from wfstfeat.training.papers.combination import with_phone_edge

    phones, features = Model.load(phones_path), Model.load(hidden_path)
    with_phone_edge(phones, features, parse_weights(weights)).save(output)
