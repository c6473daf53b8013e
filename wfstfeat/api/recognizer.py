"""Recognition. `wfstfeat decode` and the methods of `Recognizer` both come through here."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from wfstfeat.acoustics.garbage import GARBAGE_COST
from wfstfeat.acoustics.scorers.gmm import ScoreBlock
from wfstfeat.acoustics.sources import Acoustics, ScoreReader
from wfstfeat.api import checks
from wfstfeat.api.audio import Audio, as_utterance
from wfstfeat.api.checks import File
from wfstfeat.api.graph import Graph, graph_of
from wfstfeat.api.results import Result
from wfstfeat.api.stream import IN_MEMORY, Stream, as_batch, as_scores, joined_result
from wfstfeat.api.system import Choices, as_tokens, garbage_model, open_system
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.decoding.boost import BOOST, Boost, boosted, parse_boost, read_boosts
from wfstfeat.decoding.decoder import WeightedGraph, usual_options
from wfstfeat.decoding.endpointing import Blanks
from wfstfeat.decoding.pieces import Cores
from wfstfeat.decoding.transcriber import Transcriber, Transcription, transcribe
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import surviving
from wfstfeat.formats.speech.audio import live_blocks
from wfstfeat.formats.speech.data_dir import Utterance, id_of, reachable
from wfstfeat.formats.speech.inputs import find_utterances, stream_utterances
from wfstfeat.formats.speech.sound import Sound
from wfstfeat.formats.storage.files import STANDARD_INPUT
from wfstfeat.formats.storage.spool import forget_run
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.graph import Graph as StaticGraph
from wfstfeat.lattice.lattice import Lattice, Schema
from wfstfeat.parallel import Jobs, Shard
from wfstfeat.progress import with_progress
from wfstfeat.settings import settings

if TYPE_CHECKING:
    from wfstfeat.decoding.boost import SearchSpace

GivenBoosts = Iterable[str] | Mapping[str, float] | File | None

Found = TypeVar("Found")

_KEPT_BOOST_LISTS = 4


def _as_boosts(given: object) -> tuple[tuple[Boost, ...], str]:
    """The lines of a boost list, and its name for messages. A string is a file if there is one."""
    if given is None:
        return (), "boost"
    if isinstance(given, str) and not checks.names_a_file(given):
        given = [given]
    if checks.is_path(given):
        return read_boosts(path := checks.path(given, "boost")), str(path)
    wanted = "a list of phrases, a mapping from phrases to bonuses, or a file"
    if (
        isinstance(given, bytes)
        or not isinstance(given, Iterable)
        or getattr(given, "ndim", 1) != 1
    ):
        raise checks.misuse("boost", given, wanted)
    boosts = []
    for phrase in given:
        bonus = None
        if isinstance(given, Mapping):
            bonus = checks.number(given[phrase], f"the bonus of {phrase}", -1000, 1000)
        boosts.append(parse_boost(checks.instance(phrase, "boost", str, wanted), "boost", bonus))
    return tuple(boosts), "boost"


class Recognizer:
    """Recognises speech with a model, or decodes the scores of a network.

    What may be said comes from a stored `graph`, a `grammar`, or a language model `lm`, which is
    composed during the search. With `tokens` it decodes a CTC network's scores, and any word can
    come out. With no arguments it uses the built-in model and graph. The keywords are the options
    of `wfstfeat decode`.

    Threads may share a recognizer, and it can be pickled.

    >>> import wfstfeat
    >>> wfstfeat.Recognizer(grammar="digits").decode("examples/synthetic.wav").words[-1].word
    'five'
    """

    @checks.file_errors()
    def __init__(
        self,
        model: File | None = None,
        graph: File | Graph | None = None,
        *,
        grammar: File | None = None,
        garbage: bool = False,
        garbage_cost: float = GARBAGE_COST,
        lm: File | None = None,
        lexicon: File | None = None,
        pronunciations: File | None = None,
        silence_probability: float | None = None,
        tokens: File | Sequence[str] | Mapping[str, int] | None = None,
        blank: str | int | None = None,
        closed_vocabulary: bool = False,
        weights: GivenWeights = None,
        beam: float | None = None,
        max_active: int | None = None,
        lattice_beam: float | None = None,
        boost: GivenBoosts = (),
        frame_shift: float | None = None,
        blank_penalty: float = 0.0,
        skip_blanks: float = 1.0,
    ) -> None:
        limits: dict[str, Any] = {}
        if beam is not None:
            limits["beam"] = checks.number(beam, "beam", 0, above=True)
        if max_active is not None:
            limits["max_active"] = int(min(checks.number(max_active, "max_active", 1), 2**31 - 1))
        if lattice_beam is not None:
            limits["lattice_beam"] = checks.number(lattice_beam, "lattice_beam", 0)
        self._blanks = Blanks(
            penalty=checks.number(blank_penalty, "blank_penalty", -1e4, 1e4),
            skip_above=checks.number(skip_blanks, "skip_blanks", 0.5, 1),
        )
        self._weights = as_weights(weights)
        self._boosts, boost_source = _as_boosts(boost)
        frame_shift = checks.frame_shift(frame_shift)
        garbage_cost = checks.number(garbage_cost, "garbage_cost", 0, 1000)
        choices = Choices(
            checks.optional_path(model, "model"),
            graph_of(graph) if isinstance(graph, Graph) else checks.optional_path(graph, "graph"),
            checks.optional_path(grammar, "grammar"),
            checks.optional_path(lexicon, "lexicon"),
            checks.optional_path(lm, "lm"),
            as_tokens(tokens),
            checks.blank(blank),
            checks.flag(closed_vocabulary, "closed_vocabulary") or None,
            checks.optional_path(pronunciations, "pronunciations"),
            checks.probability(silence_probability, "silence_probability"),
            frame_shift,
            checks.flag(garbage, "garbage") or None,
            None if garbage_cost == GARBAGE_COST else garbage_cost,
        )
        if choices.closed_vocabulary and not (choices.lm or choices.lexicon or self._boosts):
            raise WfstfeatError(
                "a closed vocabulary needs words; give a language model, a lexicon or a boost list"
            )
        self._acoustics, self._space = open_system(choices)
        self._options = replace(usual_options(self._space), **limits)
        self._usual = self._new_transcriber(self._boosts, boost_source)
        self._boosted: dict[tuple[Boost, ...], Transcriber] = {}  # by the boosts of recent calls

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_boosted": {}}

    def _new_transcriber(self, boosts: Sequence[Boost], source: str) -> Transcriber:
        space: SearchSpace = self._space
        weights, phrases = dict(self._weights), None
        if boosts:
            space, phrases = boosted(space, boosts, source)
        else:
            weights.pop(BOOST, None)
        graph = WeightedGraph(space, weights, self._acoustics.frame_shift, phrases)
        if graph.graph.blank < 0 and self._blanks != Blanks():
            raise WfstfeatError(
                f"{graph.graph.name}: is not for CTC, so it has no blank to penalise or skip"
            )
        garbage = garbage_model(self._acoustics, graph.graph)
        return Transcriber(graph, self._options, self._blanks, garbage)

    def _transcriber(self, boost: GivenBoosts) -> Transcriber:
        """The transcriber for a call, whose boosts are added to the recognizer's own."""
        boosts, source = _as_boosts(boost)
        if not boosts:
            return self._usual
        if not (transcriber := self._boosted.get(boosts)):
            transcriber = self._new_transcriber(self._boosts + boosts, source)
            # The table is replaced, never changed, so that other threads need no lock.
            recent = list(self._boosted.items())[1 - _KEPT_BOOST_LISTS :]
            self._boosted = dict([*recent, (boosts, transcriber)])
        return transcriber

    @checks.file_errors()
    def decode(
        self, audio: Audio, sample_rate: int | None = None, *, boost: GivenBoosts = None
    ) -> Result:
        """Recognise one recording: a path, a file's bytes, or samples at `sample_rate`.

        Samples are floats from -1 to 1, int16, int32, or 16-bit bytes.
        """
        transcriber = self._transcriber(boost)
        if not checks.is_path(audio):
            self._acoustics.sample_rate()  # Scores given here by mistake get its explanation.
        utterance = as_utterance(audio, sample_rate)
        scores = _scores_alone(self._acoustics, utterance)
        pieces = Transcription(transcriber, utterance.origin).finish(scores)
        return joined_result(transcriber, pieces)

    @checks.file_errors()
    def decode_scores(self, scores: ArrayLike, *, boost: GivenBoosts = None) -> Result:
        """Decode a matrix of frames x units.

        For CTC it may hold logits, log probabilities or probabilities.
        """
        if not self._acoustics.takes_scores:
            raise WfstfeatError(
                "this recognizer's model makes its own scores; give a graph or tokens without it"
            )
        transcriber = self._transcriber(boost)
        blocks = self._acoustics.live().push(as_scores(scores))
        return joined_result(transcriber, Transcription(transcriber, IN_MEMORY).finish(blocks))

    @checks.file_errors()
    def decode_batch(
        self, scores: ArrayLike, lengths: ArrayLike | None = None, *, boost: GivenBoosts = None
    ) -> list[Result]:
        """Decode an array of utterances x frames x units, or a list of matrices.

        `lengths` gives each utterance's number of frames. Without it, the rows of padding must each
        have one value throughout.
        """
        boosts = list(boost) if isinstance(boost, Iterator) else boost
        return [self.decode_scores(one, boost=boosts) for one in as_batch(scores, lengths)]

    @checks.file_errors()
    def decode_all(
        self,
        inputs: File | Sequence[File],
        *,
        boost: GivenBoosts = None,
        split: bool = False,
        jobs: int = 1,
    ) -> list[Result]:
        """Decode what `wfstfeat decode` takes: files, folders, data directories and archives.

        With `split` each pause ends a result. `jobs` is the number of threads, which also share
        a long recording.
        """
        transcriber, split = self._transcriber(boost), checks.flag(split, "split")
        jobs = checks.whole_number(jobs, "jobs", 1, 10_000)
        paths = checks.paths(inputs, "inputs")
        utterances = stream_utterances(paths) or find_utterances(paths)

        def finish(pieces: Iterable[Lattice]) -> Result:
            return joined_result(transcriber, pieces)

        try:
            return list(decode_utterances(self, utterances, finish, split, jobs, boost=boost))
        finally:
            forget_run(settings().run)  # The decoded copies of recordings may fill gigabytes.

    @checks.file_errors()
    def stream(
        self,
        sample_rate: int | None = None,
        *,
        normalize_by: Audio | None = None,
        split: bool = True,
        boost: GivenBoosts = None,
    ) -> Stream:
        """Start a stream. With `split` each pause ends a result; without, `finish` gives one.

        `normalize_by` is speech of the same speaker and microphone, whose mean then stands in for
        a running one. A model that adapts to speakers adapts to it.
        """
        example = None
        if normalize_by is not None and not self._acoustics.takes_scores:
            example = as_utterance(normalize_by, sample_rate).sound
        transcriber, split = self._transcriber(boost), checks.flag(split, "split")
        return Stream(self._acoustics, transcriber, sample_rate, example, split)


def schema_of(recognizer: Recognizer) -> Schema:
    return recognizer._usual.schema


def kaldi_words_of(recognizer: Recognizer) -> tuple[int, ...]:
    space = recognizer._space
    return space.kaldi_words if isinstance(space, StaticGraph) else ()


def _scores_alone(acoustics: Acoustics, utterance: Utterance) -> Iterable[ScoreBlock]:
    return acoustics.reader([utterance], [utterance], 1)(utterance)


def decode_utterances(
    recognizer: Recognizer,
    utterances: Sequence[Utterance] | Iterator[Utterance],
    finish: Callable[[Iterable[Lattice]], Found],
    split: bool,
    jobs: Jobs,
    shard: Shard = Shard(),  # noqa: B008
    boost: GivenBoosts = None,
) -> Iterator[Found]:
    """Decode one shard of the utterances, in order. `finish` gets the pieces of each result.

    An iterator is read only as fast as it is decoded. It has no shards and no shared speakers.
    """
    transcriber, acoustics = recognizer._transcriber(boost), recognizer._acoustics
    wanted: Iterable[Utterance]
    scores_of: ScoreReader
    if isinstance(utterances, Iterator):
        wanted, total = (reachable([one], jobs)[0] for one in utterances), 0
        scores_of = partial(_scores_alone, acoustics)
    else:
        utterances = reachable(utterances, jobs)
        wanted = part = shard.of(utterances)
        scores_of, total = acoustics.reader(utterances, part, jobs), len(part)

    cores = Cores(jobs) if isinstance(jobs, int) and jobs > 1 else None

    def decode(utterance: Utterance) -> list[Found]:
        with cores.using_one() if cores else nullcontext():
            scores = scores_of(utterance)
            with closing(transcribe(transcriber, utterance.origin, split, scores, cores)) as pieces:
                return [finish([piece]) for piece in pieces] if split else [finish(pieces)]

    results = with_progress(surviving(decode, wanted, id_of, jobs), total)
    return (found for _, some in results for found in some)


def decode_pipe(
    recognizer: Recognizer, raw_rate: int | None, normalize_by: Path | None
) -> Iterator[Lattice]:
    """Decode the audio on standard input, and yield a lattice at each pause."""
    acoustics, channel, name = recognizer._acoustics, settings().channel, "stdin"
    rate = acoustics.sample_rate()
    scores = acoustics.live(Sound(normalize_by, channel) if normalize_by else None)
    origin = Origin(name, name, channel=str(channel or 1), speaker=name)
    transcription = Transcription(recognizer._usual, origin, split=True)
    for samples in live_blocks(Sound(STANDARD_INPUT, channel), rate, raw_rate):
        yield from transcription.push(scores.push(samples))
    yield from transcription.finish(scores.finish())
