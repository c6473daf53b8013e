from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.lattice_input import LatticeInput, lattice_input
from wfstfeat.cli.printing import error_line, print_figures

_FORMATS = (
    "wfstfeat",
    "kaldi",
    "kaldi-text",
    "slf",
    "slf-start",
    "fst",
    "fst-const",
    "fst-text",
    "dot",
)


@click.group()
def lattice() -> None:
    """Look into lattices, and prune, combine or convert them.

    LATTICES are ours, Kaldi's, HTK's or OpenFst's: files, a folder, or - for a pipe. Kaldi's may
    also be named as in scp:lat.scp or 'ark:gunzip -c lat.*.gz |'.

    \b
    Example:
      wfstfeat lattice nbest lat.1.gz --words words.txt
    """


@lattice.command()
@options.paths(10, "How many at most.")
@options.weights
@options.output_format("text")
@options.output
@lattice_input
def nbest(
    source: LatticeInput, n_paths: int, weights: str | None, output_format: str, output: Path | None
) -> None:
    """List the best distinct word sequences. Their ids end in -1, -2 and so on.

    \b
    Example:
      wfstfeat lattice nbest test.lat -n 5 --format json
    """
    from dataclasses import replace

    from wfstfeat.formats.transcripts.word_output import word_writer
    from wfstfeat.lattice.operations import distinct_paths
    from wfstfeat.lattice.results import check_times, needs_phones

    lattices = source.open(weights)
    check_times(lattices.schema, output_format)
    with word_writer(output, output_format, sorts=False) as write:  # The paths stay in rank order.
        for one in lattices:
            for rank, path in enumerate(distinct_paths(one, n_paths), 1):
                found = one.hypothesis(path, with_phones=needs_phones(output_format))
                origin = one.origin._replace(utterance=f"{one.origin.utterance}-{rank}")
                if output_format != "json":
                    origin = origin._replace(recording=f"{origin.recording}-{rank}")
                write(replace(found, origin=origin))


@lattice.command()
@options.weights
@options.output
@options.as_json
@lattice_input
def confusion_network(
    source: LatticeInput, weights: str | None, output: Path | None, as_json: bool
) -> None:
    """List the words that compete for each place, with their posteriors. JSON has times too.

    \b
    Example:
      wfstfeat lattice confusion-network test.lat
    """
    from wfstfeat.formats.storage.outputs import open_output
    from wfstfeat.formats.transcripts.hypotheses import confusion_line
    from wfstfeat.lattice.consensus import ConfusionNetwork, Voter

    with open_output(output) as text:
        for one in source.open(weights):
            places = ConfusionNetwork.by_mbr([Voter(one)]).alternatives(least=0.001)
            text.write(confusion_line(one.origin.utterance, places, as_json).encode())


@lattice.command()
@options.named_numbers(
    "--shares",
    "How much each system counts. It is named after its file, or given as NAME=FILE.",
    "1 each",
)
@options.output_format("text")
@options.calibration
@options.output
@lattice_input
def combine(
    source: LatticeInput,
    shares: str | None,
    output_format: str,
    calibration_path: Path | None,
    output: Path | None,
) -> None:
    """Find the words with the fewest expected errors over several systems' lattices.

    Each file's stored weights apply; `lattice convert --weights` stores others.

    \b
    Example:
      wfstfeat lattice combine mfcc.lat feat.lat --shares mfcc=2 --format ctm
    """
    from wfstfeat.combination.lattices import combine_lattices
    from wfstfeat.formats.speech.inputs import name_systems
    from wfstfeat.formats.storage.weights import override_weights, parse_weights
    from wfstfeat.formats.transcripts.word_output import write_words
    from wfstfeat.lattice.results import Printer, check_times

    printer = Printer.of(output_format, False, True, calibration_path)
    systems = {
        name: source.open(only=path)
        for name, path in name_systems(source.arguments, parse=options.typed_path).items()
    }
    for system in systems.values():
        check_times(system.schema, output_format)
    given = override_weights(dict.fromkeys(systems, 1.0), parse_weights(shares), "system")
    networks = combine_lattices(systems, given)
    write_words(output, output_format, (printer.calibrated(one.hypothesis()) for one in networks))


@lattice.command()
@options.reference
@options.comparison
@click.option("-o", "--output", type=options.PATH, help="Also write those paths' words here.")
@options.as_json
@lattice_input
def oracle(
    source: LatticeInput,
    reference: Path,
    map_path: Path | None,
    case_sensitive: bool,
    output: Path | None,
    as_json: bool,
) -> None:
    """Count the errors of the paths nearest to the reference, which no rescoring can beat.

    \b
    Example:
      wfstfeat lattice oracle test.lat --ref data/test/text
    """
    from wfstfeat.evaluation.comparison import Comparison, WordCodes
    from wfstfeat.evaluation.references import read_references, referenced_lattices
    from wfstfeat.evaluation.word_errors import ErrorCounts, count_errors
    from wfstfeat.formats.transcripts.word_output import write_words
    from wfstfeat.lattice.operations import Density
    from wfstfeat.lattice.oracle import oracle_path

    lattices, references = source.open(), read_references(reference)
    comparison = Comparison(map_path, case_sensitive=case_sensitive)
    codes, sizes, nearest = WordCodes(comparison, lattices.schema.words), Density(), {}
    for one in referenced_lattices(lattices, references, reference):
        wanted = codes.of_words(references[one.origin.utterance])
        nearest[one.origin.utterance] = one.hypothesis(
            oracle_path(one, wanted, codes.of_vocabulary)
        )
        sizes.add(one)
    if output:
        write_words(output, "text", nearest.values())
    counts = ErrorCounts.total(
        count_errors(references[key], found.text.split(), comparison)
        for key, found in nearest.items()
    ).figures()
    if not as_json:
        click.echo(error_line(counts))
    print_figures(counts | sizes.figures() if as_json else sizes.figures(), as_json)


@lattice.command()
@click.option(
    "--lattice-beam",
    "beam",
    type=options.Number(0),
    required=True,
    help="Keep the paths this close to the best, in weighted cost.",
)
@options.weights
@options.output_file
@lattice_input
def prune(source: LatticeInput, beam: float, weights: str | None, output: Path) -> None:
    """Drop unlikely arcs.

    \b
    Example:
      wfstfeat lattice prune test.lat --lattice-beam 3 -o small.lat
    """
    from wfstfeat.lattice.archive import write_lattices
    from wfstfeat.lattice.operations import pruned

    lattices = source.open(weights)
    with (
        source.archive_for(lattices, output) as path,
        write_lattices(path, lattices.schema) as store,
    ):
        for one in lattices:
            store(pruned(one, beam))


@lattice.command()
@options.output_file
@lattice_input
def merge(source: LatticeInput, output: Path) -> None:
    """Join the shards of one run, in the order given.

    \b
    Example:
      wfstfeat lattice merge test.1.lat test.2.lat -o test.lat
    """
    from wfstfeat.exchange.exporting import export_lattices

    lattices = source.open()
    with source.archive_for(lattices, output) as path:
        export_lattices(lattices, path, "wfstfeat", None)


@lattice.command()
@options.as_json
@lattice_input
def density(source: LatticeInput, as_json: bool) -> None:
    """Count the arcs that cross a frame, and those for each word of the best path.

    \b
    Example:
      wfstfeat lattice density test.lat
    """
    from wfstfeat.lattice.operations import Density

    print_figures(Density.of(source.open()).figures(), as_json)


@lattice.command()
@click.option(
    "--format",
    "output_format",
    type=click.Choice(_FORMATS),
    show_default="by the name in -o, else wfstfeat",
    help="slf has words on links, as HTK's; slf-start has them on nodes, as Sphinx's. fst is an "
    "acceptor with weighted costs. slf, fst and dot make a file for each lattice.",
)
@options.weights
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="The file, or the folder.")
@lattice_input
def convert(
    source: LatticeInput, output_format: str | None, weights: str | None, output: Path
) -> None:
    """Write lattices in any format.

    For Kaldi, words take their numbers from --words, or else from a new table beside the output.
    Each word sequence keeps its best path. The transition ids are those of --kaldi-model or of the
    imported system, or else they mark only words and pauses. -o takes ark:, ark,t: and ark,scp:.

    \b
    Examples:
      wfstfeat lattice convert lat.*.gz --words words.txt --kaldi-model final.mdl -o test.lat
      wfstfeat lattice convert test.lat --format kaldi --words words.txt -o lat.1.gz
      wfstfeat lattice convert test.lat --format slf -o slf/
    """
    from wfstfeat.exchange.exporting import export_lattices, format_named_by
    from wfstfeat.exchange.foreign import Foreign

    form = output_format or format_named_by(output)
    export_lattices(source.open(weights), output, form, Foreign(**source.foreign))


@lattice.command()
@click.option(
    "--utterance", "named", metavar="ID", multiple=True, help="Draw only this one. It may repeat."
)
@click.option(
    "--max-arcs", type=click.IntRange(1), default=60, help="Leave out the least likely past this."
)
@options.weights
@click.option(
    "-o", "--output", type=options.PATH, required=True, help="An .svg or a .png, or a folder."
)
@lattice_input
def draw(
    source: LatticeInput, named: tuple[str, ...], max_arcs: int, weights: str | None, output: Path
) -> None:
    """Draw lattices, with their words and posteriors. This needs the extra `plot`.

    \b
    Example:
      wfstfeat lattice draw test.lat --utterance u001 -o u001.svg
    """
    from wfstfeat.formats.storage.outputs import check_room_for, write_each
    from wfstfeat.lattice.results import check_times
    from wfstfeat.pictures.figures import picture_suffix
    from wfstfeat.pictures.lattice import draw_lattice
    from wfstfeat.progress import with_progress

    suffix, chosen = picture_suffix(output), source.open(weights).named(named)
    check_room_for(len(chosen), output, suffix, ", or choose one lattice with --utterance")
    if chosen[0].schema.word_times == "approximate":
        check_times(chosen[0].schema, suffix)
    pictures = ((one.origin.utterance, draw_lattice(one, max_arcs, suffix)) for one in chosen)
    write_each(output, suffix, with_progress(pictures, len(chosen)), len(chosen))
