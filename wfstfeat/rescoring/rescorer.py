"""Composing lattices with streams, each of which gives one column."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.acoustics.scorers.scorer import PathScorer
from wfstfeat.arrays import Doubles, Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.kinds import lattice_kind
from wfstfeat.formats.speech.data_dir import reachable
from wfstfeat.formats.speech.inputs import find_utterances
from wfstfeat.formats.storage.container import kind_of
from wfstfeat.formats.storage.files import rereadable
from wfstfeat.formats.storage.weights import override_weights
from wfstfeat.lattice.lattice import Lattice, Schema
from wfstfeat.parallel import Jobs
from wfstfeat.rescoring.acoustic import LatticeSegments, check_length, match_phones, utterance_of
from wfstfeat.rescoring.paths import best_paths_apart, path_costs
from wfstfeat.rescoring.symbolic import Level, fst_stream, ngram_stream

# Gives a lattice of the same paths, or of those that it accepts, and its own cost of each arc.
Stream = Callable[[Lattice], tuple[Lattice, Doubles]]

_SPECIFICATION = re.compile(r"([A-Za-z_][\w-]*)=(?:(words|phones):)?(.+)", re.ASCII)


# What the lattices were decoded from: for a model, a function from a lattice to its features.
Speech = Callable[[Model], Callable[[Lattice], Floats]]


def stored_speech(inputs: Sequence[Path], jobs: Jobs) -> Speech:
    name, found = ", ".join(map(str, inputs)), reachable(find_utterances(inputs), jobs)
    utterances = {utterance.id: utterance for utterance in found}

    def heard_by(model: Model) -> Callable[[Lattice], Floats]:
        extract = Extractor(model.front_end, found, model.scorer.dims).ready_for(jobs)

        def features_of(lattice: Lattice) -> Floats:
            utterance = utterance_of(lattice, utterances, name)
            check_length(lattice, utterance, features := extract(utterance))
            return features

        return features_of

    return heard_by


def acoustic_stream(model: Model, schema: Schema, speech: Speech, n_paths: int) -> Stream:
    inventory, phone_ids = model.require_inventory(), match_phones(schema, model)
    features_of, scorer = speech(model), model.scorer

    def stream(lattice: Lattice) -> tuple[Lattice, Doubles]:
        features = features_of(lattice)
        if isinstance(scorer, PathScorer):
            segments = LatticeSegments(best_paths_apart(lattice, n_paths), inventory, phone_ids)
            return segments.lattice, path_costs(segments, inventory, scorer, features)
        segments = LatticeSegments(lattice, inventory, phone_ids)
        return segments.lattice, segments.arc_costs(segments.aligner(scorer, features))

    return stream


def _open_stream(
    path: Path,
    level: Level | None,
    schema: Schema,
    speech: Speech | None,
    symbols: Mapping[int, str],
    n_paths: int,
) -> Stream:
    with rereadable(path):
        if kind_of(path):
            model = Model.load(path)
            if speech is None:
                raise WfstfeatError(f"{path}: is an acoustic model; name the speech with --data")
            return acoustic_stream(model, schema, speech, n_paths)
        if lattice_kind(path) == "fst":
            return fst_stream(path, schema, level, symbols)
        return ngram_stream(path, schema, level)


def open_streams(
    specifications: Sequence[str],
    schema: Schema,
    speech: Speech | None,
    symbols: Mapping[int, str],
    n_paths: int = 50,
) -> Iterator[tuple[str, Stream]]:
    """From `NAME=FILE`, `NAME=words:FILE` or `NAME=phones:FILE`."""
    names = set()
    for text in specifications:
        if not (match := _SPECIFICATION.fullmatch(text)) or match[1] in names:
            raise WfstfeatError(
                f"--stream {text}: write NAME=FILE, like feat=feat.model, with a name of its own"
            )
        names.add(match[1])
        level = cast(Level | None, match[2])
        yield (
            match[1],
            _open_stream(Path(match[3]).expanduser(), level, schema, speech, symbols, n_paths),
        )


class Rescorer:
    """A stream replaces the column of its name, or else adds one, whose weight starts at 0."""

    def __init__(
        self, schema: Schema, streams: Mapping[str, Stream], weights: Mapping[str, float]
    ) -> None:
        added = {name: 0.0 for name in streams if name not in schema.weights}
        self.schema = replace(schema, weights=override_weights(schema.weights | added, weights))
        self._streams, self._n_added = streams, len(added)

    def __call__(self, lattice: Lattice) -> Lattice:
        costs = lattice.costs
        if self._n_added:
            costs = np.pad(costs, ((0, 0), (0, self._n_added)))
        lattice = replace(lattice, schema=self.schema, costs=costs)
        for name, stream in self._streams.items():
            lattice, column = stream(lattice)
            lattice = replace(lattice, costs=lattice.costs.copy())
            lattice.costs[:, self.schema.columns.index(name)] = column
        return lattice
