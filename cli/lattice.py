from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.printing import error_line, print_figures


@click.group()
def lattice() -> None:
    """Look into lattices, and prune, combine or export them."""


@lattice.command()
@options.archive
@click.option("-n", "count", type=click.IntRange(1, 10**9), default=10, help="How many at most.")
@options.weights
@options.output_format("text")
@options.output
def nbest(
    archive_path: Path, count: int, weights: str | None, output_format: str, output: Path | None
) -> None:
    """List the best distinct word sequences. Their ids end in -1, -2 and so on.

    \b
    Example:
      wfstfeat lattice nbest test.lat -n 5 --format json
    """
    from dataclasses import replace

    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.hypotheses import FORMATS
    from wfstfeat.formats.weights import parse_weights
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.operations import n_best

    with open_output(output) as text:
        for one in LatticeArchive(archive_path, parse_weights(weights)):
            for rank, found in enumerate(n_best(one, count), 1):
                ranked = replace(found, utterance=f"{found.utterance}-{rank}")
                if output_format == "ctm":
                    ranked = replace(ranked, recording=f"{found.recording}-{rank}")
                text.write(FORMATS[output_format](ranked).encode())


@lattice.command()
@options.archive
@options.weights
@options.output
@options.as_json
def confusion_network(
    archive_path: Path, weights: str | None, output: Path | None, as_json: bool
) -> None:
    """List the words that compete for each place, with their posteriors. JSON has times too.

    \b
    Example:
      wfstfeat lattice confusion-network test.lat
    """
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.hypotheses import confusion_line
    from wfstfeat.formats.weights import parse_weights
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.consensus import ConfusionNetwork, Voter

    with open_output(output) as text:
        for one in LatticeArchive(archive_path, parse_weights(weights)):
            places = ConfusionNetwork.of_least_risk([Voter(one)]).rivals(least=0.001)
            text.write(confusion_line(one.origin.utterance, places, as_json).encode())


@lattice.command()
@click.argument("systems", metavar="LATTICES...", nargs=-1, required=True)
@click.option(
    "--shares",
    metavar="NAME=NUMBER,…|FILE",
    show_default="1 each",
    help="How much each system counts. It is named after its file, or given as NAME=FILE.",
)
@options.output_format("text")
@options.calibration
@options.output
def combine(
    systems: tuple[str, ...],
    shares: str | None,
    output_format: str,
    calibration_path: Path | None,
    output: Path | None,
) -> None:
    """Find the words with the fewest expected errors over several systems' lattices.

    Each file's stored weights apply; `rescore --weights … --lattices` stores others.

    \b
    Example:
      wfstfeat lattice combine mfcc.lat feat.lat --shares mfcc=2 --format ctm
    """
    from wfstfeat.combination.lattices import combine_lattices
    from wfstfeat.combination.outputs import name_systems
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.weights import override_weights, parse_weights
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.results import Printer

    printer = Printer.of(output_format, False, True, calibration_path)
    archives = {name: LatticeArchive(path) for name, path in name_systems(systems).items()}
    given = override_weights(dict.fromkeys(archives, 1.0), parse_weights(shares))
    with open_output(output) as text:
        for network in combine_lattices(archives, given):
            text.write(printer.format(printer.calibrated(network.hypothesis())))


@lattice.command()
@options.archive
@options.reference
@options.comparison
@click.option("-o", "--output", type=options.PATH, help="Also write those paths' words here.")
@options.as_json
def oracle(
    archive_path: Path,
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
    from wfstfeat.formats.files import write_text
    from wfstfeat.formats.hypotheses import FORMATS
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.operations import Density
    from wfstfeat.lattice.oracle import oracle_path

    archive, references = LatticeArchive(archive_path), read_references(reference)
    comparison = Comparison(map_path, case_sensitive=case_sensitive)
    codes, sizes, nearest = WordCodes(comparison, archive.schema.words), Density(), {}
    for one in referenced_lattices(archive, references, reference):
        wanted = codes.of_words(references[one.origin.utterance])
        nearest[one.origin.utterance] = one.hypothesis(
            oracle_path(one, wanted, codes.of_vocabulary)
        )
        sizes.add(one)
    if output:
        write_text(output, "".join(map(FORMATS["text"], nearest.values())))
    counts = ErrorCounts.total(
        count_errors(references[key], found.text.split(), comparison)
        for key, found in nearest.items()
    ).figures()
    if not as_json:
        click.echo(error_line(counts))
    print_figures(counts | sizes.figures() if as_json else sizes.figures(), as_json)


@lattice.command()
@options.archive
@click.option(
    "--beam",
    type=options.Number(0),
    required=True,
    help="Keep the paths this close to the best, in weighted cost.",
)
@options.weights
@options.output_file
def prune(archive_path: Path, beam: float, weights: str | None, output: Path) -> None:
    """Drop unlikely arcs.

    \b
    Example:
      wfstfeat lattice prune test.lat --beam 3 -o small.lat
    """
    from wfstfeat.formats.weights import parse_weights
    from wfstfeat.lattice.archive import LatticeArchive, write_lattices
    from wfstfeat.lattice.operations import pruned

    archive = LatticeArchive(archive_path, parse_weights(weights))
    with write_lattices(output, archive.schema) as store:
        for one in archive:
            store(pruned(one, beam))


@lattice.command()
@click.argument("paths", metavar="LATTICES...", nargs=-1, required=True, type=options.PATH)
@options.output_file
def merge(paths: tuple[Path, ...], output: Path) -> None:
    """Join the shards of one run, in the order given.

    \b
    Example:
      wfstfeat lattice merge test.1.lat test.2.lat -o test.lat
    """
    from wfstfeat.lattice.archive import merge_archives

    merge_archives(paths, output)


@lattice.command()
@options.archive
@options.as_json
def density(archive_path: Path, as_json: bool) -> None:
    """Count the arcs that cross a frame, and those for each word of the best path.

    \b
    Example:
      wfstfeat lattice density test.lat
    """
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.operations import Density

    print_figures(Density.of(LatticeArchive(archive_path)).figures(), as_json)


@lattice.command()
@options.archive
@options.weights
@click.option("-o", "--output", type=options.PATH, required=True, help="The folder to fill.")
def export(archive_path: Path, weights: str | None, output: Path) -> None:
    """Write each lattice as ID.fst: a binary OpenFst acceptor of words, with weighted costs.

    \b
    Example:
      wfstfeat lattice export test.lat -o fsts
    """
    from wfstfeat.formats.files import open_output
    from wfstfeat.formats.openfst import fst_to_bytes
    from wfstfeat.formats.weights import parse_weights
    from wfstfeat.lattice.archive import LatticeArchive
    from wfstfeat.lattice.operations import to_fst

    escapes = {ord(mark): f"%{ord(mark):02X}" for mark in "%/\\"}
    for one in LatticeArchive(archive_path, parse_weights(weights)):
        with open_output(output / f"{one.origin.utterance.translate(escapes)}.fst") as file:
            file.write(fst_to_bytes(to_fst(one)))
