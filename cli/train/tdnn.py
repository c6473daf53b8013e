from pathlib import Path
from typing import Literal

import click

from wfstfeat import WfstfeatError, grammars
from wfstfeat.cli import options


@click.command()
@options.data
@options.lexicon
@click.option(
    "--aligner",
    "aligner_path",
    type=options.PATH,
    required=True,
    help="Take this model's states and alignments. The two then share graphs.",
)
@click.option(
    "--copy",
    "copies",
    type=options.PATH,
    multiple=True,
    help="Learn from this copy of DATA too, as `mix-noise` made it. It may repeat.",
)
@click.option("--adapt", is_flag=True, help="Also read the speaker-adapted features of --aligner.")
@click.option(
    "--mmi",
    "earlier_path",
    type=options.PATH,
    metavar="TDNN",
    help="Go on from this model, by lattice-free MMI. Give the options that it was trained with.",
)
@options.table()
@click.option(
    "--detectors/--no-detectors",
    default=True,
    help="Learn the features of --table too. Its rows must cover the phones.",
)
@click.option(
    "--hidden-units",
    type=click.IntRange(1),
    show_default="256 or 320, by the amount of speech",
    help="In each layer. More are slower, and need more speech.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Passes over the speech and its copies.",
)
@options.normalize
@options.seed
@options.output_file
@options.jobs
@options.speech
def tdnn(
    data: Path,
    lexicon_path: Path,
    aligner_path: Path,
    copies: tuple[Path, ...],
    adapt: bool,
    earlier_path: Path | None,
    table: Path,
    detectors: bool,
    hidden_units: int | None,
    epochs: int | None,
    normalize: Literal["speaker", "utterance", "none"] | None,
    seed: int,
    output: Path,
    jobs: int,
) -> None:
    """Train a time-delay network that scores another model's states, and detects features.

    \b
    Example:
      wfstfeat train tdnn data/train --lexicon an4.dic --aligner sat.model -j2 -o tdnn.model
    """
    if not detectors:
        options.refuse_given(["table"], "is for the detectors")
    if adapt:
        options.refuse_given(["normalize"], "is fixed by --adapt")
    if earlier_path:
        options.refuse_given(["hidden_units"], "is fixed by --mmi")

    from dataclasses import replace

    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.feature_table import read_feature_table
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.formats.speech.data_dir import read_data_dir
    from wfstfeat.training.corpus import Corpus, align_corpus
    from wfstfeat.training.feature_labels import state_columns
    from wfstfeat.training.neural.tdnn_hybrid import (
        TdnnOptions,
        check_earlier,
        tdnn_inputs,
        train_tdnn,
    )

    lexicon, aligner = read_lexicon(lexicon_path), Model.load(aligner_path)
    theirs, listed = aligner.require_front_end(), [read_data_dir(copy) for copy in copies]
    if adapt and not theirs.adapts:
        raise WfstfeatError(f"{aligner.name}: does not adapt; train it with --adapt too")
    features = read_feature_table(grammars.resolve(table, ".table")) if detectors else None
    if features:
        state_columns(features, aligner.require_inventory())  # refuses before the long work
    usual = replace(theirs, normalization=normalize or theirs.normalization)
    inputs = tdnn_inputs(usual, theirs if adapt else None)
    earlier = Model.load(earlier_path) if earlier_path else None
    if earlier:
        check_earlier(earlier, aligner, inputs, features)
    heard = corpus = Corpus.read(data, lexicon, inputs, jobs)
    if adapt:
        columns = [matrix[:, -theirs.dims :] for matrix in corpus.features]
        heard = replace(corpus, front_end=theirs, features=columns)
    start = align_corpus(heard, aligner, lexicon, jobs)
    others = [Corpus.extract(c, u, [], inputs, jobs) for c, u in zip(copies, listed, strict=True)]
    settings = TdnnOptions(hidden_units, epochs, seed, jobs, earlier)
    train_tdnn([corpus, *others], start, features, settings).save(output)
