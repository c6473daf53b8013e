import logging
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from wfstfeat import builtin
from wfstfeat.cli import options
from wfstfeat.parallel import Shard

log = logging.getLogger(__name__)

_ONLY_FOR_LIVE_AUDIO = (["raw_rate", "normalize_by"], "is for audio from a pipe, given as -")
_DEFAULT_GRAPH_NOTE = (
    "the default graph knows only letters, numbers and a few commands; for other words, give "
    "--grammar, --lm, a --graph from `graph --lm`, or --model hf:facebook/wav2vec2-base-960h"
)


@click.command()
@options.inputs
@options.model_or_network
@click.option(
    "--graph",
    "graph_path",
    type=options.PATH,
    default=builtin.GRAPH,
    show_default="built in: letters, numbers, months and commands",
    help="A graph built for the model, or for the scores.",
)
@options.grammar
@click.option(
    "--garbage", is_flag=True, help="Reject speech outside --grammar, by printing it as <unk>."
)
@click.option(
    "--garbage-cost",
    type=options.Number(0, 1000),
    default=2.5,
    help="For each phone or token of --garbage, or of a grammar's <GARBAGE>. Smaller rejects more.",
)
@click.option(
    "--lm",
    type=options.PATH,
    help="An n-gram model of any size, which is composed during the search: an ARPA file, a KenLM "
    "binary, or one from `lm --compile`.",
)
@options.lexicon
@click.option(
    "--pronunciations",
    type=options.PATH,
    help="With --lm or --grammar: a list that adds to --lexicon and corrects it, or rules from "
    "`train pronunciations` for the words that it lacks.",
)
@click.option(
    "--silence-probability",
    type=options.Number(0, 1, min_open=True, max_open=True),
    show_default="0.5",
    help="With --lm: how likely a pause is between words.",
)
@click.option(
    "--tokens",
    type=options.PATH,
    help="Decode a CTC network's scores, whose columns this file names. No graph is needed.",
)
@click.option("--blank", show_default="by its name", help="The blank's token, or its column.")
@click.option(
    "--closed-vocabulary",
    is_flag=True,
    help="For CTC: recognise only the words of --lm and --boost, and spell out no others.",
)
@options.weights
@click.option(
    "--beam",
    type=options.Number(0, min_open=True),
    show_default="13, or 10 for CTC without a graph",
    help="Drop paths this far behind the best, in weighted cost. Larger is slower and safer.",
)
@click.option(
    "--max-active",
    type=click.IntRange(1),
    show_default="7000; 2000 with --lm, and 60 for CTC without a graph",
    help="Keep about this many states a frame at most. Larger is slower and safer.",
)
@click.option(
    "--lattice-beam",
    type=options.Number(0),
    show_default="6",
    help="Keep word sequences this close to the best. A larger beam gives denser lattices. At 0 no "
    "lattice is made, so words have no confidences.",
)
@click.option(
    "--boost",
    "boost_path",
    type=options.PATH,
    help="Favour these words and phrases: one on a line, and then perhaps a bonus like :3. With "
    "--lm, --tokens or a pretrained network, new words are added.",
)
@click.option("--split", is_flag=True, help="Cut at pauses, and give a result for each piece.")
@options.frame_shift("an imported graph's; else 0.02 for CTC, or 0.01")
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
    show_default="a file with a header",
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
    garbage: bool,
    garbage_cost: float,
    lm: Path | None,
    lexicon_path: Path,
    pronunciations: Path | None,
    silence_probability: float | None,
    tokens: Path | None,
    blank: str | None,
    closed_vocabulary: bool,
    weights: str | None,
    beam: float | None,
    max_active: int | None,
    lattice_beam: float | None,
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

    INPUTS are audio or video files, folders of them, data directories, matrices (.npy, .npz, .ark,
    .scp), or Kaldi's specifiers, such as scp:feats.scp or 'ark:command |'. Matrices are features
    for the model, or scores if there is no --model but --tokens or --graph. - is a pipe with an
    archive or with audio. For audio, each result is printed at its pause.

    A --grammar is compiled on first use, and then cached. With no graph, grammar, language
    model or tokens, --phones recognises English phones.

    \b
    Examples:
      wfstfeat decode --model hf:facebook/wav2vec2-base-960h --lm words.arpa speech.wav
      wfstfeat decode --grammar commands.jsgf speech.wav
      wfstfeat decode --model tri.model --graph an4.graph data/test -o test.txt
      wfstfeat decode --tokens vocab.json --lm words.arpa logits.npz --format ctm
      nnet3-compute final.mdl scp:feats.scp ark:- | wfstfeat decode --graph kaldi.graph ark:-
      arecord -f S16_LE -r 16000 | wfstfeat decode -
    """
    if is_piped := Path("-") in inputs:
        if len(inputs) > 1:
            raise click.UsageError("- must be the only input.")
        if sys.stdin.isatty():
            raise click.UsageError("- reads from a pipe, and there is none.")
        options.refuse_given(["shard"], "cannot share out a pipe")
    else:
        options.refuse_given(*_ONLY_FOR_LIVE_AUDIO)
    if lattice_beam == 0:
        options.refuse_given(["mbr", "calibration_path"], "needs a --lattice-beam above 0")

    from wfstfeat.api.graph import Graph
    from wfstfeat.api.recognizer import (
        Recognizer,
        decode_pipe,
        decode_utterances,
        kaldi_words_of,
        schema_of,
    )
    from wfstfeat.api.system import conflict_among, phone_graph
    from wfstfeat.formats.speech.data_dir import count_recordings
    from wfstfeat.formats.speech.inputs import find_utterances, is_live_audio, stream_utterances
    from wfstfeat.lattice.results import Outcome, Printer, check_apart, write_results
    from wfstfeat.neural import is_pretrained

    system: dict[str, Any] = {
        "model": model_path if options.given("model_path") else None,
        "graph": graph_path if options.given("graph_path") else None,
        "grammar": grammar,
        "garbage": garbage or None,
        "garbage_cost": garbage_cost if options.given("garbage_cost") else None,
        "lm": lm,
        "lexicon": lexicon_path if options.given("lexicon_path") else None,
        "pronunciations": pronunciations,
        "silence_probability": silence_probability,
        "tokens": tokens,
        "blank": blank,
        "closed_vocabulary": closed_vocabulary or None,
    }
    if conflict := conflict_among(system, lambda name: f"--{name.replace('_', '-')}"):
        raise click.UsageError(f"{conflict}.")
    printer, stores = Printer.of(output_format, phones, mbr, calibration_path), bool(lattices)
    if lattice_beam == 0:
        printer = printer._replace(calibration=None)
    if is_live := is_piped and bool(raw_rate or is_live_audio(inputs[0])):
        options.refuse_given(["cluster"], "cannot share out a pipe")
    else:
        options.refuse_given(*_ONLY_FOR_LIVE_AUDIO)
    streamed = None if is_live or shard.total > 1 else stream_utterances(inputs)
    utterances = [] if is_live or streamed else find_utterances(inputs)
    if is_pretrained(model_path):
        options.share_cores_with_network(jobs, jobs if streamed else len(utterances))
    elif phones and not (system["graph"] or grammar or lm or tokens):
        system["graph"] = Graph(phone_graph(system["model"]))
    choices: dict[str, Any] = system | {"garbage_cost": garbage_cost}
    recognizer = Recognizer(
        **choices,
        weights=weights,
        beam=beam,
        max_active=max_active,
        lattice_beam=lattice_beam if stores or printer.needs_lattice else 0,
        boost=boost_path,
        frame_shift=frame_shift,
        blank_penalty=blank_penalty,
        skip_blanks=skip_blanks,
    )
    finish = partial(printer.outcome, stores=stores)
    outcomes: Iterator[Outcome]
    if is_live:
        outcomes = (finish([piece]) for piece in decode_pipe(recognizer, raw_rate, normalize_by))
    else:
        workers = options.workers(jobs, cluster)
        outcomes = decode_utterances(
            recognizer, streamed or utterances, finish, split, workers, shard
        )
    n_recordings = 1 if streamed else count_recordings(utterances)  # 0 stands for live speech
    schema = schema_of(recognizer)
    archive: AbstractContextManager[Path | None] = nullcontext()
    if lattices:
        from wfstfeat.exchange.exporting import archive_for_search

        check_apart(lattices, output)
        archive = archive_for_search(schema, lattices, kaldi_words_of(recognizer))
    with archive as path:
        write_results(outcomes, schema, output, output_format, path, n_recordings)
    if not any(system.values()):
        log.info(_DEFAULT_GRAPH_NOTE)
