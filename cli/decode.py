import sys
from collections.abc import Iterator
from pathlib import Path

import click

from wfstfeat import builtin, grammars
from wfstfeat.cli import options
from wfstfeat.parallel import Shard


@click.command()
@options.inputs
@options.model
@click.option(
    "--graph",
    "graph_path",
    type=options.PATH,
    default=builtin.GRAPH,
    show_default="built in: letters, numbers, months and commands",
    help="A graph built for the model, or for the scores.",
)
@options.grammar
@options.lexicon
@options.weights
@click.option(
    "--beam",
    type=options.Number(0, min_open=True),
    default=13.0,
    help="Drop paths this far behind the best, in weighted cost. Larger is slower and safer.",
)
@click.option(
    "--max-active",
    type=click.IntRange(1),
    default=7000,
    help="Keep about this many states a frame at most. Larger is slower and safer.",
)
@click.option(
    "--lattice-beam",
    type=options.Number(0),
    default=6.0,
    help="Keep word sequences this close to the best. Larger gives denser lattices, and 0 no "
    "confidences.",
)
@click.option(
    "--boost",
    "boost_path",
    type=options.PATH,
    help="Favour these words and phrases: one on a line, and then perhaps a bonus like :3.",
)
@click.option("--split", is_flag=True, help="Cut at pauses, and give a result for each piece.")
@options.frame_shift("0.02 for CTC, else 0.01")
@click.option(
    "--blank-penalty",
    type=options.Number(-100, 100),
    default=0.0,
    help="For CTC: a cost on each blank. Larger gives fewer deletions.",
)
@click.option(
    "--skip-blanks",
    type=options.Number(0.5, 1),
    default=1.0,
    help="For CTC: read a run of frames as one where the blank is likelier than this: 0.999.",
)
@click.option(
    "--raw-rate",
    type=click.IntRange(1000, 768000),
    show_default="WAV",
    help="For -: it has bare 16-bit samples at this rate.",
)
@click.option(
    "--normalize-by",
    type=options.PATH,
    show_default="a running mean",
    help="For -: take the mean, and any adaptation, from this recording of the same speaker.",
)
@options.results
@options.scale_out
@options.speech
def decode(
    inputs: tuple[Path, ...],
    model_path: Path,
    graph_path: Path,
    grammar: Path | None,
    lexicon_path: Path,
    weights: str | None,
    beam: float,
    max_active: int,
    lattice_beam: float,
    boost_path: Path | None,
    split: bool,
    frame_shift: float | None,
    blank_penalty: float,
    skip_blanks: float,
    raw_rate: int | None,
    normalize_by: Path | None,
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
    """Recognise speech.

    INPUTS are audio files, folders of them, data directories, or matrices (.npy, .npz, .ark, .scp).
    Matrices are features for --model, and without one they are scores. - is audio from a pipe, and
    each result is then printed at its pause.

    A --grammar is compiled on first use, and then cached. With neither it nor a --graph, --phones
    recognises English phones.

    \b
    Examples:
      wfstfeat decode --grammar commands.jsgf speech.wav
      wfstfeat decode --model tri.model --graph an4.graph data/test -o test.txt
      wfstfeat decode --graph ctc.graph logits.npz --frame-shift 0.02 --format ctm
      arecord -f S16_LE -r 16000 | wfstfeat decode -
    """
    if is_live := Path("-") in inputs:
        if len(inputs) > 1:
            raise click.UsageError("- must be the only input.")
        if sys.stdin.isatty():
            raise click.UsageError("- reads audio from a pipe, and there is none.")
        options.refuse_given(["shard", "cluster"], "cannot share out a pipe")
    else:
        options.refuse_given(["raw_rate", "normalize_by"], "is for audio from a pipe, given as -")
    if grammar:
        options.refuse_given(["graph_path"], "and --grammar exclude each other")
    else:
        options.refuse_given(["lexicon_path"], "needs --grammar; a graph has its own")
    if not lattice_beam:
        options.refuse_given(["mbr", "calibration_path"], "needs a --lattice-beam above 0")

    from wfstfeat.acoustics.model import Model
    from wfstfeat.decoding.boost import find_phrases, read_boosts
    from wfstfeat.decoding.decoder import SearchOptions
    from wfstfeat.decoding.endpointing import Blanks
    from wfstfeat.decoding.transcriber import Transcriber, Transcription, origin_of
    from wfstfeat.failures import surviving
    from wfstfeat.formats.speech.data_dir import Utterance, id_of, reachable
    from wfstfeat.formats.speech.inputs import find_utterances
    from wfstfeat.formats.storage.weights import parse_weights
    from wfstfeat.graph.graph import Graph
    from wfstfeat.lattice.results import Outcome, Printer, write_results
    from wfstfeat.progress import with_progress

    printer, stores = Printer.of(output_format, phones, mbr, calibration_path), bool(lattices)
    printer = printer if lattice_beam else printer._replace(calibration=None)
    model, utterances = Model.load(model_path), [] if is_live else find_utterances(inputs)
    if grammar or (phones and not options.given("graph_path")):
        from wfstfeat.graph.sources import Source

        source = Source("phones", builtin.PHONE_BIGRAM)
        source = Source("grammar", grammars.resolve(grammar, ".jsgf")) if grammar else source
        graph = source.cached_graph(model, lexicon_path)
    else:
        graph = Graph.load(graph_path)
    are_matrices = not is_live and all(u.flaw or u.archive_offset is not None for u in utterances)
    are_scores = (
        are_matrices and not options.given("model_path") and model.fingerprint != graph.fingerprint
    )
    transcriber = Transcriber(
        None if are_scores else model,
        graph,
        parse_weights(weights),
        SearchOptions(
            beam, max_active, lattice_beam=lattice_beam * (stores or printer.needs_lattice)
        ),
        find_phrases(read_boosts(boost_path), graph.words, str(boost_path)) if boost_path else None,
        frame_shift,
        Blanks(penalty=blank_penalty, skip_above=skip_blanks),
    )
    if is_live:
        from wfstfeat.decoding.live import piped_lattices

        pieces = piped_lattices(transcriber, raw_rate, normalize_by)
        outcomes: Iterator[Outcome] = (printer.outcome([piece], stores) for piece in pieces)
    else:
        workers = options.workers(jobs, cluster)
        wanted = shard.of(utterances := reachable(utterances, workers))
        read = transcriber.reader(utterances, wanted, workers)

        def transcribe(one: Utterance) -> list[Outcome]:
            place = f"{one.path}: {one.id}"
            pieces = Transcription(transcriber, origin_of(one), split, place).of(read(one))
            if split:
                return [printer.outcome([piece], stores) for piece in pieces]
            return [printer.outcome(pieces, stores)]

        results = with_progress(surviving(transcribe, wanted, id_of, workers), len(wanted))
        outcomes = (outcome for _, found in results for outcome in found)
    n_recordings = len({utterance.recording for utterance in utterances})
    write_results(outcomes, transcriber.schema, output, output_format, lattices, n_recordings)
