"""Rescoring lattices."""

from collections.abc import Mapping
from threading import Lock
from typing import Any

from wfstfeat.api import checks
from wfstfeat.api.audio import Audio, as_utterance, checked_rate
from wfstfeat.api.checks import File
from wfstfeat.api.lattices import as_lattice
from wfstfeat.api.results import WITH_CONFIDENCES, Lattice, Result, result_of
from wfstfeat.api.weights import GivenWeights, as_weights
from wfstfeat.formats.transcripts.tables import read_symbols
from wfstfeat.lattice.lattice import Schema
from wfstfeat.rescoring import rescorer
from wfstfeat.rescoring.speech import Recording, Speech
from wfstfeat.rescoring.streams import N_PATHS, Stream, StreamFile


def _stream_file(name: object, value: object) -> StreamFile:
    path = checks.path(value, f"streams[{name!r}]")
    file = StreamFile.parse(f"{name}={path}")
    if not file or file.name != name:
        raise checks.misuse("a name in streams", name, "a column's name, such as 'lm' or 'feat'")
    file.path.stat()  # a missing file is reported now, although it is read later
    return file._replace(path=file.path.absolute())


class Rescorer:
    """Adds cost columns to lattices, or changes their weights, as `wfstfeat rescore` does.

    `streams` maps the name of each column to the file that gives its costs: a language model, an
    OpenFst acceptor or an acoustic model. A new column has weight 0 unless `weights` names it.
    `paths` and `words` are the command's options. A rescorer can be pickled, and threads may share
    it.

    >>> import wfstfeat
    >>> first = wfstfeat.Recognizer(beam=25, lattice_beam=20).decode("examples/synthetic.wav")
    >>> wfstfeat.Rescorer(weights={"lm": 2}).rescore(first).lattice.weights["lm"]
    2.0
    """

    @checks.file_errors()
    def __init__(
        self,
        streams: Mapping[str, File] | None = None,
        *,
        weights: GivenWeights = None,
        paths: int = N_PATHS,
        words: File | None = None,
    ) -> None:
        if not isinstance(streams, Mapping | None):
            raise checks.misuse("streams", streams, "a mapping such as {'lm': 'big.arpa'}")
        self._files = [_stream_file(name, path) for name, path in (streams or {}).items()]
        self._weights = as_weights(weights)
        self._n_paths = checks.whole_number(paths, "paths", 1, 10**7)
        words = checks.optional_path(words, "words")
        self._symbols = read_symbols(words) if words else {}
        self._opened: dict[tuple[tuple[str, ...], float], dict[str, Stream]] = {}
        self._lock = Lock()

    def __getstate__(self) -> dict[str, Any]:
        """A copy in another process opens the files for itself."""
        return vars(self) | {"_opened": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=Lock())

    def _streams_for(self, schema: Schema, speech: Speech | None) -> dict[str, Stream]:
        """A stream serves any vocabulary, but it is tied to one phone set and one frame shift."""
        key = (schema.phones, schema.frame_shift)
        with self._lock:
            if key not in self._opened:
                self._opened[key] = {
                    file.name: file.open(schema, speech, self._symbols, self._n_paths)
                    for file in self._files
                }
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
        streams = self._streams_for(first.schema, speech)
        rescored = rescorer.Rescorer(first.schema, streams, self._weights)(first, speech)
        return result_of(WITH_CONFIDENCES.words_of(rescored), rescored)
