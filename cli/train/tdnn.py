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
    help="Also train on this copy of DATA, made by `mix-noise`. The option may be repeated.",
)
@click.option("--adapt", is_flag=True, help="Also read the speaker-adapted features of --aligner.")
@click.option(
    "--mmi",
    "earlier_path",
    type=options.PATH,
    metavar="TDNN",
    help="Continue training this model by lattice-free MMI. Give the options that it was trained "
    "with.",
)
@click.option(
    "--start",
    "start_path",
    type=options.PATH,
    metavar="TDNN",
    help="Continue training this model by cross entropy, on new alignments or new speech.",
)
@click.option(
    "--dev",
    "dev_path",
    type=options.PATH,
    metavar="DATA",
    help="Decode this data directory with --graph after a few of the epochs, and keep the network "
    "with the fewest word errors. The model of --mmi or --start competes too.",
)
@click.option(
    "--graph", "graph_path", type=options.PATH, help="A graph for --aligner, to decode --dev with."
)
@click.option(
    "--architecture",
    type=click.Choice(["plain", "residual"]),
    default="plain",
    help="`residual` has ten hidden layers in place of six, and suits several hours of speech.",
)
@options.table()
@click.option(
    "--detectors/--no-detectors",
    default=True,
    help="Also train detectors for the features of --table, which must have a row for each phone.",
)
@click.option(
    "--hidden-units",
    type=click.IntRange(1),
    show_default="256 or 320, by the amount of speech",
    help="Hidden units in each layer. More are slower, and need more speech.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="Passes over the speech and its copies.",
)
@click.option(
    "--augmentation",
    type=options.Number(0, 2),
    default=1.0,
    help="Scale the random changes of voice, channel and tempo. Smaller suits many speakers.",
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
    start_path: Path | None,
    dev_path: Path | None,
    graph_path: Path | None,
    architecture: str,
    table: Path,
    detectors: bool,
    hidden_units: int | None,
    epochs: int | None,
    augmentation: float,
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
        options.refuse_given(["hidden_units", "architecture", "start_path"], "is fixed by --mmi")
    if start_path:
        options.refuse_given(["hidden_units", "architecture"], "is fixed by --start")
    if bool(dev_path) != bool(graph_path):
        raise click.UsageError("Give both --dev and --graph, or neither.")

    from dataclasses import replace

    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.language.feature_table import read_feature_table
    from wfstfeat.formats.language.lexicon import read_lexicon
    from wfstfeat.formats.speech.data_dir import read_data_dir
    from wfstfeat.training.corpus import Corpus, align_corpus
    from wfstfeat.training.feature_labels import state_columns
    from wfstfeat.training.neural.dev_check import DevCheck
    from wfstfeat.training.neural.tdnn_hybrid import (
        TdnnOptions,
        check_earlier,
        tdnn_inputs,
        train_tdnn,
        unpooled,
    )

    lexicon, aligner = read_lexicon(lexicon_path), Model.load(aligner_path)
    aligner_front_end = aligner.require_front_end()
    listed = [read_data_dir(copy) for copy in copies]
    if adapt and not aligner_front_end.adapts:
        raise WfstfeatError(f"{aligner.name}: does not adapt; train it with --adapt too")
    features = read_feature_table(grammars.resolve(table, ".table")) if detectors else None
    if features:
        # Check the table before the long work.
        state_columns(features, aligner.require_inventory())
    usual = replace(aligner_front_end, normalization=normalize or aligner_front_end.normalization)
    inputs = tdnn_inputs(usual, aligner_front_end if adapt else None)
    continued = earlier_path or start_path
    earlier = Model.load(continued) if continued else None
    if earlier:
        check_earlier(earlier, aligner, inputs, features)
    dev = DevCheck(dev_path, graph_path, aligner, inputs, jobs) if dev_path and graph_path else None
    for_aligner = corpus = Corpus.read(data, lexicon, inputs, jobs)
    if adapt:
        for_aligner = corpus.columns(aligner_front_end, slice(-aligner_front_end.dims, None))
    start = align_corpus(for_aligner, unpooled(aligner), lexicon, jobs)
    others = [Corpus.extract(c, u, [], inputs, jobs) for c, u in zip(copies, listed, strict=True)]
    settings = TdnnOptions(
        hidden_units,
        epochs,
        seed,
        jobs,
        earlier,
        by_mmi=earlier_path is not None,
        is_residual=architecture == "residual",
        augmentation=augmentation,
    )
    train_tdnn([corpus, *others], start, features, settings, dev).save(output)
