from pathlib import Path

import click

from wfstfeat import grammars
from wfstfeat.cli import options
from wfstfeat.formats.storage.specifiers import specifier_of


@click.command()
@options.inputs
@options.model
@click.option(
    "--format",
    "output_format",
    type=click.Choice(["tsv", *options.ARK_FORMATS]),
    show_default="ark if -o ends in .ark, else tsv",
    help="tsv has a row for each frame. ark is a Kaldi archive, which can stand in for the audio "
    "wherever these detectors are used.",
)
@click.option(
    "--ideal",
    metavar="FEATURE",
    multiple=True,
    help="An oracle experiment: write this feature's true values, taken from the reference. "
    "The input must be one data directory.",
)
@click.option(
    "--plot",
    type=options.PATH,
    help="Draw the posteriors into an .svg or a .png, or into a folder for several recordings. "
    "This needs the extra `plot`. The numbers are then written only with -o.",
)
@options.labelling
@options.table()
@options.output
@options.script
@options.jobs
@options.speech
def detect(
    inputs: tuple[Path, ...],
    model_path: Path,
    output_format: str | None,
    ideal: tuple[str, ...],
    plot: Path | None,
    aligner_path: Path | None,
    lexicon_path: Path | None,
    table: Path,
    output: Path | None,
    script: Path | None,
    jobs: int,
) -> None:
    """Write the posterior of each value of each phonological feature, frame by frame.

    INPUTS are as for `decode`.

    \b
    Examples:
      wfstfeat detect speech.wav -o speech.tsv
      wfstfeat detect speech.wav -o speech.tsv --plot speech.png
    """
    names_archive = output and (".ark" in output.suffixes or specifier_of(output).table)
    output_format = output_format or ("ark" if names_archive else "tsv")
    is_archive = output_format != "tsv"
    if script and not is_archive:
        raise click.UsageError("--scp needs --format ark.")
    if ideal and len(inputs) > 1:
        raise click.UsageError("--ideal takes one data directory.")

    from wfstfeat.acoustics.features.extraction import extracted
    from wfstfeat.acoustics.model import Model
    from wfstfeat.formats.speech.frame_table import write_frame_table
    from wfstfeat.formats.speech.inputs import find_utterances
    from wfstfeat.formats.toolkits.kaldi_matrix import write_archive
    from wfstfeat.training.feature_labels import Labeller, ideal_posteriors

    model, utterances = Model.load(model_path), find_utterances(inputs)
    front_end, detectors = model.require_detectors()
    if ideal:
        label = Labeller(inputs[0], grammars.resolve(table, ".table"), aligner_path, lexicon_path)
        matrices = ideal_posteriors(inputs[0], model, label, ideal, jobs)
    else:
        matrices = extracted(front_end, utterances, jobs)
    if plot:
        from wfstfeat.formats.storage.outputs import check_room_for, write_each
        from wfstfeat.pictures.figures import picture_suffix
        from wfstfeat.pictures.posteriors import draw_posteriors

        suffix = picture_suffix(plot)
        check_room_for(len(utterances), plot, suffix)
        held, shift = list(matrices), model.frame_shift
        pictures = ((one.id, draw_posteriors(one, x, detectors, shift, suffix)) for one, x in held)
        write_each(plot, suffix, pictures, len(utterances))
        matrices = iter(held)
    if plot and not output:
        return
    if is_archive:
        write_archive(output, ((one.id, matrix) for one, matrix in matrices), script, output_format)
    else:
        write_frame_table(output, detectors.column_names, matrices, model.frame_shift)
