from pathlib import Path
from typing import Literal

import click

from wfstfeat import WfstfeatError
from wfstfeat.cli import options


@click.command()
@options.inputs
@click.option(
    "--model", "model_path", type=options.PATH, help="Use this model's front end, not Kaldi's."
)
@click.option("--raw", is_flag=True, help="Plain MFCCs: no normalisation and no deltas.")
@options.deltas()
@options.normalize
@click.option("--sample-rate", type=click.IntRange(4000, 192000), show_default="16000")
@click.option(
    "--format",
    "output_format",
    type=click.Choice(options.ARK_FORMATS),
    default="ark",
    help="A compressed archive takes a quarter of the space, and keeps two or three digits.",
)
@options.output_file
@options.script
@options.jobs
@options.speech
def features(
    inputs: tuple[Path, ...],
    model_path: Path | None,
    raw: bool,
    deltas: str | None,
    normalize: Literal["speaker", "utterance", "none"] | None,
    sample_rate: int | None,
    output_format: str,
    output: Path,
    script: Path | None,
    jobs: int,
) -> None:
    """Write features as a Kaldi archive, which `decode` reads.

    By default they are Kaldi's 13 MFCCs, minus the speaker's mean, with deltas and delta-deltas.
    INPUTS are as for `decode`.

    \b
    Examples:
      wfstfeat features data/test --model tri.model -o test.ark
      wfstfeat features scp:wav.scp --raw -o ark,scp:raw.ark,feats.scp
    """
    if model_path:
        options.refuse_given(["deltas"], "is fixed by --model")

    from dataclasses import replace

    from wfstfeat.acoustics.features.extraction import extracted
    from wfstfeat.acoustics.features.front_end import FrontEnd
    from wfstfeat.acoustics.features.steps import Deltas
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.speech.inputs import find_utterances
    from wfstfeat.formats.toolkits.kaldi_matrix import write_archive

    front_end = Model.load(model_path).front_end if model_path else FrontEnd()
    if front_end is None:
        raise WfstfeatError(f"{model_path}: has no front end; make its features with Kaldi")
    if raw:
        front_end = replace(front_end, normalization="none", steps=())
    if deltas:
        front_end = replace(front_end, steps=(Deltas.named(deltas),))
    if normalize:
        front_end = replace(front_end, normalization=normalize)
    if sample_rate:
        if front_end.has_encoder:
            raise WfstfeatError(f"{model_path}: has an encoder's rate; leave out --sample-rate")
        mfcc = replace(front_end.mfcc, sample_rate=sample_rate)
        others = tuple(replace(one, sample_rate=sample_rate) for one in front_end.others)
        front_end = replace(front_end, mfcc=mfcc, others=others)
    utterances = find_utterances(inputs)
    matrices = extracted(front_end, utterances, jobs)
    write_archive(output, ((one.id, matrix) for one, matrix in matrices), script, output_format)
