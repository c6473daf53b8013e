import json
from pathlib import Path
from typing import Literal

import click

from wfstfeat import grammars
from wfstfeat.cli import options


@click.command()
@options.data
@options.labelling
@options.table()
@click.option(
    "--architecture",
    type=click.Choice(["shared", "separate", "mlp", "small"]),
    default="shared",
    help="One deep network for all the features, or a paper's: a TDNN for each, an MLP over nine "
    "frames for each, or one tiny TDNN on 16 Bark bands.",
)
@click.option(
    "--encoder",
    "encoder_path",
    type=options.PATH,
    metavar="NETWORK",
    help="Train on a frozen pretrained network such as wav2vec2, HuBERT or WavLM: hf:NAME or a "
    "folder. The detectors then need that network, and the extra `neural`.",
)
@click.option(
    "--encoder-layer",
    type=click.IntRange(1),
    show_default="two thirds of its layers",
    help="Read this transformer layer of --encoder. Lower layers are quicker.",
)
@click.option(
    "--hidden-units",
    type=click.IntRange(1),
    show_default="128 or 256 shared, by the amount of speech; 64 separate; 100 mlp; 24 small",
    help="Hidden units in each layer. More are slower, and need more speech.",
)
@click.option(
    "--epochs",
    type=click.IntRange(1),
    show_default="by the amount of speech",
    help="The maximum number of epochs. Training stops early when the loss on held-out speakers "
    "no longer improves.",
)
@options.normalize
@options.sample_rate
@options.seed
@options.output_file
@options.as_json
@options.jobs
@options.speech
def detectors(
    data: Path,
    aligner_path: Path | None,
    lexicon_path: Path | None,
    table: Path,
    architecture: Literal["shared", "separate", "mlp", "small"],
    encoder_path: Path | None,
    encoder_layer: int | None,
    hidden_units: int | None,
    epochs: int | None,
    normalize: Literal["speaker", "utterance", "none"] | None,
    sample_rate: int | None,
    seed: int,
    output: Path,
    as_json: bool,
    jobs: int,
) -> None:
    """Train time-delay networks that detect phonological features.

    It prints each feature's frame accuracy on held-out speakers.

    \b
    Examples:
      wfstfeat train detectors data/train --aligner tri.model --lexicon an4.dic -o det.model
      wfstfeat train detectors data/train --aligner tri.model --lexicon an4.dic \\
          --encoder hf:facebook/wav2vec2-base-960h -o strong.model
    """
    if encoder_path:
        options.refuse_given(["architecture", "sample_rate"], "is fixed by --encoder")
    else:
        options.refuse_given(["encoder_layer"], "needs --encoder")

    from wfstfeat.acoustics.features.encoder import Encoder
    from wfstfeat.training.corpus import Corpus, mfcc_front_end, read_training_set
    from wfstfeat.training.feature_labels import Labeller
    from wfstfeat.training.neural.detectors import DetectorOptions, train_detectors

    label = Labeller(data, grammars.resolve(table, ".table"), aligner_path, lexicon_path)
    utterances, transcripts = read_training_set(data, label.lexicon)
    encoder = Encoder.open(encoder_path, encoder_layer) if encoder_path else None
    sample_rate = encoder.sample_rate if encoder else sample_rate
    front_end = mfcc_front_end(utterances, normalize or "speaker", sample_rate)
    settings = DetectorOptions(architecture, hidden_units, epochs, seed, jobs, encoder)
    corpus = Corpus.extract(data, utterances, transcripts, settings.inputs(front_end), jobs)
    model = train_detectors(corpus, label(corpus, jobs), settings)
    model.save(output)
    accuracies = model.require_detectors()[1].accuracies
    lines = "\n".join(f"{feature:<22}{accuracy:.1%}" for feature, accuracy in accuracies.items())
    click.echo(json.dumps(accuracies) if as_json else lines, err=str(output) == "-")
