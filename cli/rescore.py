import logging
from contextlib import nullcontext
from itertools import islice
from pathlib import Path

import click

from wfstfeat.cli import options
from wfstfeat.cli.lattice_input import LatticeInput, named_lattice_input
from wfstfeat.parallel import Shard

log = logging.getLogger(__name__)


@click.command()
@click.option(
    "--stream",
    "streams",
    metavar="NAME=FILE",
    type=options.SPEC,
    multiple=True,
    help="Add the column NAME, or replace it, from an acoustic model, detectors, an n-gram model "
    "or an OpenFst acceptor. Write words:FILE or phones:FILE to say what the last two read. FILE "
    "may also be a pretrained language model or CTC network, as hf:NAME or a folder.",
)
@click.option(
    "--data",
    type=options.PATH,
    multiple=True,
    help="The speech that was decoded, for acoustic streams. A data directory, or its segments "
    "file alone, also gives other tools' lattices their recordings and times.",
)
@options.paths(
    50,
    "A neural language model scores this many alternatives in each sentence, and a model of whole "
    "paths, such as maxent, this many paths. The rest of the lattice is dropped.",
)
@options.weights
@options.results
@options.scale_out
@options.audio
@named_lattice_input("LATTICES...")
def rescore(
    source: LatticeInput,
    streams: tuple[str, ...],
    data: tuple[Path, ...],
    n_paths: int,
    weights: str | None,
    lattices: Path | None,
    output_format: str,
    phones: bool,
    mbr: bool,
    calibration_path: Path | None,
    output: Path | None,
    shard: Shard,
    jobs: int,
    cluster: str | None,
) -> None:
    """Add cost columns to lattices, or weigh their columns anew.

    LATTICES are ours, Kaldi's, HTK's or OpenFst's: files, a folder, or - for a pipe.
    A new column has weight 0 until --weights gives it another; `wfstfeat tune` finds good ones.

    \b
    Examples:
      wfstfeat rescore test.lat --data data/test --stream feat=feat.model --lattices test2.lat
      wfstfeat rescore test2.lat --weights am=0.05,feat=0.04
      wfstfeat rescore test.lat --stream lm=big.arpa
      wfstfeat rescore test.lat --stream nlm=hf:HuggingFaceTB/SmolLM2-135M --lattices test2.lat
      wfstfeat rescore lat.*.gz --words words.txt --kaldi-model final.mdl --format ctm
    """
    from wfstfeat.exchange.placing import Places, is_segments_file
    from wfstfeat.failures import surviving
    from wfstfeat.formats.storage.weights import parse_weights
    from wfstfeat.lattice.results import Printer, check_apart, write_results
    from wfstfeat.progress import with_progress
    from wfstfeat.rescoring.rescorer import Rescorer

    printer = Printer.of(output_format, phones, mbr, calibration_path)
    given, archive = parse_weights(weights), source.open()
    if next(archive.records(), None) is None:
        log.warning(f"{archive.path}: holds no lattices")
    workers = options.workers(jobs, cluster)
    places, speech, opened = Places(data), None, {}
    if streams:
        from wfstfeat.formats.storage.container import kind_of
        from wfstfeat.formats.transcripts.tables import read_symbols
        from wfstfeat.neural import is_pretrained
        from wfstfeat.rescoring.speech import StoredSpeech
        from wfstfeat.rescoring.streams import StreamFile, open_streams

        files = [file.path for file in map(StreamFile.parse, streams) if file]
        if any(map(is_pretrained, files)):
            options.share_cores_with_network(jobs, archive.count())
        # Language models need no audio, so for them wav.scp is not read.
        if any(not file.is_file() or kind_of(file) == "model" for file in files):
            audio = [path for path in data if not is_segments_file(path)]
            speech = StoredSpeech(audio, workers) if audio else None
        table = read_symbols(source.words) if source.words else {}
        opened = dict(open_streams(streams, archive.schema, speech, table, n_paths))
    rescorer = Rescorer(archive.schema, opened, given)
    idle = [name for name in rescorer.schema.weights if name not in archive.schema.weights | given]
    if idle and not lattices:
        log.warning(f"{', '.join(idle)}: has weight 0 and so no effect; give it one in --weights")
    first, end = shard.bounds(archive.count()) if streams or shard.total > 1 else (0, None)
    results = surviving(
        lambda one: printer.outcome([rescorer(places.placed(one), speech)], bool(lattices)),
        islice(archive, first, end),
        lambda one: one.origin.utterance,
        workers,
    )
    outcomes = (outcome for _, outcome in with_progress(results, (end or 0) - first))
    check_apart(lattices, output)
    with source.archive_for(archive, lattices) if lattices else nullcontext() as path:
        write_results(outcomes, rescorer.schema, output, output_format, path)
    if archive.schema.has_only_numbers and not source.words:
        log.info(f"{archive.path}: its words are numbers; for Kaldi's, name words.txt in --words")
