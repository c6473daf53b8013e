"""Opening streams. A stream is a knowledge source that gives a lattice one cost column."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self, cast

from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.pretrained import NetworkAcoustics
from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.arrays import Doubles
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.kinds import lattice_kind
from wfstfeat.formats.language.arpa import COST_PER_LOG10
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.graph.vocabulary import RARE_WORD_COST
from wfstfeat.lattice.lattice import Lattice, Schema
from wfstfeat.neural import is_pretrained
from wfstfeat.neural.files import NetworkFiles
from wfstfeat.rescoring.acoustic import LatticeSegments, match_phones
from wfstfeat.rescoring.ctc import CtcStream
from wfstfeat.rescoring.paths import best_paths_apart, path_costs
from wfstfeat.rescoring.sentences import NeuralStream
from wfstfeat.rescoring.speech import Speech, require_speech
from wfstfeat.rescoring.symbolic import Level, SymbolStream, fst_stream, ngram_stream

N_PATHS = 50  # that a model of whole paths or sentences scores, by default

COLUMN_NAME = r"[A-Za-z_][\w-]*"
_SPECIFICATION = re.compile(rf"({COLUMN_NAME})=(?:(words|phones):)?(.+)", re.ASCII)


class AcousticStream:
    """One of our own acoustic models."""

    def __init__(self, model: Model, schema: Schema, n_paths: int) -> None:
        self._model, self._n_paths = model, n_paths
        self._inventory, self._phone_ids = model.require_inventory(), match_phones(schema, model)

    def __call__(self, lattice: Lattice, speech: Speech | None) -> tuple[Lattice, Doubles]:
        features = require_speech(self._model.name, speech).features(self._model, lattice)
        scorer, inventory = self._model.scorer, self._inventory
        if isinstance(scorer, PathScorer):
            paths = best_paths_apart(lattice, self._n_paths)
            segments = LatticeSegments(paths, inventory, self._phone_ids)
            return segments.lattice, path_costs(segments, inventory, scorer, features)
        segments = LatticeSegments(lattice, inventory, self._phone_ids)
        return segments.lattice, segments.arc_costs(segments.aligner(scorer, features))


# A stream returns a lattice of the paths that it accepts, and its own cost for each arc of that.
Stream = AcousticStream | CtcStream | Callable[[Lattice], tuple[Lattice, Doubles]]


class StreamFile(NamedTuple):
    """The file that gives the column `name`. Without a `level`, its symbols tell what it reads."""

    name: str
    level: Level | None
    path: Path

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Read `NAME=FILE`, `NAME=words:FILE` or `NAME=phones:FILE`. Anything else gives None."""
        if not (match := _SPECIFICATION.fullmatch(text)):
            return None
        name, level, path = match.groups()
        return cls(name, cast(Level | None, level), Path(os.path.expanduser(path)))  # noqa: PTH111

    def _open_pretrained(self, speech: Speech | None, n_paths: int) -> Stream:
        files = NetworkFiles(self.path)
        if self.level == "phones":
            raise WfstfeatError(f"{self.path}: reads words; leave out `phones:`")
        if files.is_ctc:
            require_speech(self.path, speech)
            return CtcStream(NetworkAcoustics.open(self.path))
        if not files.is_causal:
            raise files.refusal(
                "a CTC network, or a causal language model such as hf:HuggingFaceTB/SmolLM2-135M"
            )
        from wfstfeat.neural.language import NeuralLanguageModel

        return NeuralStream(NeuralLanguageModel(files), n_paths)

    def open(
        self, schema: Schema, speech: Speech | None, symbols: Mapping[int, str], n_paths: int
    ) -> Stream:
        if is_pretrained(self.path):
            return self._open_pretrained(speech, n_paths)
        with rereadable(self.path):
            if (kind := kind_of(self.path)) not in (None, "ngram"):
                model = Model.load(self.path)
                speech = require_speech(model.name, speech)
                stream = AcousticStream(model, schema, n_paths)
                speech.prepare(model)
                return stream
            if not kind and lattice_kind(self.path) == "fst":
                return fst_stream(self.path, schema, self.level, symbols)
            if schema.has_own_words:  # A word outside the model costs what it did in the search.
                return ngram_stream(self.path, schema, self.level, RARE_WORD_COST / COST_PER_LOG10)
            return ngram_stream(self.path, schema, self.level)


def open_streams(
    specifications: Sequence[str],
    schema: Schema,
    speech: Speech | None,
    symbols: Mapping[int, str],
    n_paths: int = N_PATHS,
) -> Iterator[tuple[str, Stream]]:
    """Open the streams that `--stream` names, and give each with the name of its column."""
    names = set()
    for text in specifications:
        if not (file := StreamFile.parse(text)) or file.name in names:
            raise WfstfeatError(
                f"--stream {text}: write NAME=FILE, like feat=feat.model, with a name of its own"
            )
        names.add(file.name)
        yield file.name, file.open(schema, speech, symbols, n_paths)


def with_spelling_streams(schema: Schema, streams: Mapping[str, Stream]) -> dict[str, Stream]:
    """If `lm` gets a new model, the columns of the words that a model lacks must follow it."""
    has_spellings = schema.has_own_words and {"spelling", "unknown"} <= schema.weights.keys()
    lm, all_streams = streams.get("lm"), dict(streams)
    if has_spellings and isinstance(lm, SymbolStream) and (columns := lm.spelling_columns()):
        all_streams.setdefault("spelling", columns.spelling)
        all_streams.setdefault("unknown", columns.unknown)
    return all_streams


def run_stream(stream: Stream, lattice: Lattice, speech: Speech | None) -> tuple[Lattice, Doubles]:
    if isinstance(stream, AcousticStream | CtcStream):
        return stream(lattice, speech)
    return stream(lattice)
