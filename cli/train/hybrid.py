from pathlib import Path
from typing import Literal

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options


@click.command()
@options.data
@options.lexicon
@click.option(
    "--features",
    "detectors_path",
    type=options.PATH,
    required=True,
    help="Detectors, from `train detectors`.",
)
@click.option(
    "--variant",
    type=click.Choice(["all", "reduced", "groups", "minimal", "chain", "learned"]),
    default="all",
    help="A phone's posterior is the product over all its features, over those that are not "
    "redundant, over its active ones, or over the fewest that identify it. Or it comes from a "
    "chain of conditional networks, or from a network that reads the features' posteriors.",
)
@click.option(
    "--without",
    metavar="FEATURE,…",
    show_default="those that the others predict",
    help="For reduced: the features to leave out.",
)
@click.option(
    "--hidden-units",
    type=click.IntRange(1),
    show_default="24 for chain, 64 for learned",
    help="Hidden units in each new network. More are slower, and need more speech.",
)
@click.option(
    "--aligner",
    "aligner_path",
    type=options.PATH,
    show_default="the detectors",
    help="Label the frames by forced alignment with this model.",
)
@options.seed
@options.output_file
@options.jobs
@options.speech
def hybrid(
    data: Path,
    lexicon_path: Path,
    detectors_path: Path,
    variant: Literal["all", "reduced", "groups", "minimal", "chain", "learned"],
    without: str | None,
    hidden_units: int | None,
    aligner_path: Path | None,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Make a hybrid model, which scores phones by their features' posteriors over their priors.

    \b
    Example:
      wfstfeat train hybrid data/train --lexicon an4.dic --features det.model -o hybrid.model
    """
    if variant != "reduced":
        options.refuse_given(["without"], "needs --variant reduced")
    if variant not in ("chain", "learned"):
        options.refuse_given(["hidden_units"], "needs --variant chain or learned")

    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.training.corpus import Corpus
    from wfstfeat.training.feature_labels import aligned_states
    from wfstfeat.training.papers.hybrid import HybridOptions, HybridTrainer

    lexicon, detectors = read_lexicon(lexicon_path), Model.load(detectors_path)
    aligner = Model.load(aligner_path) if aligner_path else detectors
    left_out = [name for part in (without or "").split(",") if (name := part.strip())]
    train = HybridTrainer(detectors, HybridOptions(variant, left_out, hidden_units, seed, jobs))
    if aligner.require_inventory().untied().fingerprint != train.inventory.fingerprint:
        raise WfstfeatError(
            f"{aligner.name}: has other phones or states than {detectors.name}; "
            "give the model that the detectors were trained with, or no --aligner"
        )
    corpus = Corpus.read(data, lexicon, train.inputs, jobs)
    train(corpus, aligned_states(corpus, aligner, lexicon, jobs)[1]).save(output)
