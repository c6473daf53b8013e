"""Rescoring lattices."""

import re
from collections.abc import Mapping
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, Protocol, runtime_checkable

from wfstfeat.api import checks
from wfstfeat.api.audio import Audio, as_utterance, checked_rate
from wfstfeat.api.checks import File
from wfstfeat.api.lattices import as_lattice
from wfstfeat.api.results import WITH_CONFIDENCES, Lattice, Result, result_of
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.formats.toolkits.openfst import Fst, fst_from_bytes
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.lattice.lattice import Schema
from wfstfeat.neural import HUB_PREFIX, is_pretrained
from wfstfeat.rescoring import rescorer
from wfstfeat.rescoring.sentences import FunctionStream, SentenceScorer
from wfstfeat.rescoring.speech import Recording, Speech
from wfstfeat.rescoring.streams import COLUMN_NAME, N_PATHS, Stream, StreamFile
from wfstfeat.rescoring.symbolic import FstModel, SymbolStream


@runtime_checkable
class PyniniFst(Protocol):
    """A `pynini.Fst` or a `pywrapfst.Fst`, recognised without importing either."""

    def write_to_string(self) -> bytes: ...


class _GivenFst(NamedTuple):
    path: Path  # the argument's name, for messages
    fst: Fst

    def open(
        self, schema: Schema, _speech: Speech | None, symbols: Mapping[int, str], _n_paths: int
    ) -> Stream:
        return SymbolStream(FstModel(self.path, self.fst, symbols), schema, None)


def _stream_file(name: str, value: object) -> StreamFile:
    if not checks.is_path(value):
        wanted = "the path of a file, hf:NAME, or a function from sentences to scores"
        raise checks.misuse(f"streams[{name!r}]", value, wanted)
    path = checks.path(value, f"streams[{name!r}]")
    if not (file := StreamFile.parse(f"{name}={path.as_posix()}")):
        raise checks.misuse(f"streams[{name!r}]", value, "the path of a file")
    if not is_pretrained(file.path):
        file.path.stat()  # a missing file is reported now, although it is read later
    elif file.path.as_posix().startswith(HUB_PREFIX):
        return file
    return file._replace(path=file.path.absolute())


def _source(name: object, value: object, n_paths: int) -> StreamFile | _GivenFst | FunctionStream:
    if not (isinstance(name, str) and re.fullmatch(COLUMN_NAME, name, re.ASCII)):
        raise checks.misuse("a name in streams", name, "a column's name, such as 'lm' or 'feat'")
    if isinstance(value, PyniniFst):
        argument = Path(f"streams[{name!r}]")
        return _GivenFst(argument, fst_from_bytes(value.write_to_string(), argument))
    return FunctionStream(name, value, n_paths) if callable(value) else _stream_file(name, value)


class Rescorer:
    """Adds cost columns to lattices, or changes their weights, as `wfstfeat rescore` does.

    `streams` maps the name of each column to the source of its costs. That is a file (a language
    model, an OpenFst acceptor or an acoustic model), a pretrained network (`hf:NAME` or a folder),
    a `pynini.Fst` acceptor, or a function. The function gets a list of sentences, and returns a
    score for each, such as its log probability. A higher score is better, so the column holds minus
    the score.

    A new column has weight 0 unless `weights` names it. `paths` and `words` are the command's
    options. Threads may share a rescorer, and it can be pickled if its functions can.

    >>> import wfstfeat
    >>> first = wfstfeat.Recognizer(beam=25, lattice_beam=20).decode("examples/synthetic.wav")
    >>> wfstfeat.Rescorer(weights={"lm": 2}).rescore(first).lattice.weights["lm"]
    2.0
    """

    @checks.file_errors()
    def __init__(
        self,
        streams: Mapping[str, File | PyniniFst | SentenceScorer] | None = None,
        *,
        weights: GivenWeights = None,
        paths: int = N_PATHS,
        words: File | None = None,
    ) -> None:
        if not isinstance(streams, Mapping | None):
            raise checks.misuse("streams", streams, "a mapping such as {'lm': 'big.arpa'}")
        self._weights = as_weights(weights)
        self._n_paths = checks.whole_number(paths, "paths", 1, 10**7)
        self._sources = {
            name: _source(name, value, self._n_paths) for name, value in (streams or {}).items()
        }
        words = checks.optional_path(words, "words")
        self._symbols = read_symbols(words) if words else {}
        self._opened: dict[tuple[object, ...], Stream] = {}
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process opens the files for itself."""
        return vars(self) | {"_opened": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def _stream(self, name: str, schema: Schema, speech: Speech | None) -> Stream:
        """A file's stream serves any vocabulary, but only one phone set and one frame shift."""
        if isinstance(source := self._sources[name], FunctionStream):
            return source
        key = (name,) if is_pretrained(source.path) else (name, schema.phones, schema.frame_shift)
        with self._lock:
            if key not in self._opened:
                self._opened[key] = source.open(schema, speech, self._symbols, self._n_paths)
            return self._opened[key]

    @checks.file_errors()
    def rescore(
        self, lattice: Lattice | Result, audio: Audio | None = None, sample_rate: int | None = None
    ) -> Result:
        """Return the best path of the rescored lattice.

        An acoustic stream needs the audio that was decoded, and refuses audio of another length.
        For a result of a `Stream`, give all the audio that was fed to it, from its start.
        """
        first = as_lattice(lattice, "lattice")
        rate = None if sample_rate is None else checked_rate(sample_rate)
        speech = None if audio is None else Recording(as_utterance(audio, rate))
        streams = {name: self._stream(name, first.schema, speech) for name in self._sources}
        rescored = rescorer.Rescorer(first.schema, streams, self._weights)(first, speech)
        return result_of(WITH_CONFIDENCES.words_of(rescored), rescored)
