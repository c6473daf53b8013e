"""Streams that read a lattice's words or phones: n-gram models and OpenFst acceptors."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal, cast

import numpy as np

from wfstfeat._ext.composition import Acceptor, FstAcceptor, NgramAcceptor, compose
from wfstfeat._ext.sweeps import longest_paths
from wfstfeat.arrays import Doubles, Ints, ints, offsets_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.arpa import COST_PER_LOG10
from wfstfeat.formats.storage.container import damage_reported
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    find_phones,
)
from wfstfeat.hmm.phones import SILENCE
from wfstfeat.lattice.lattice import Lattice, Schema, Segment
from wfstfeat.ngram.model import LanguageModel, open_language_model
from wfstfeat.rescoring.spellings import SpellingColumns

log = logging.getLogger(__name__)

Level = Literal["words", "phones"]

_NO_LABEL = 2**31 - 1
_OUTSIDE_MODEL = -1
_LONGEST_GAIN = 1000


class SymbolModel(ABC):
    """An opened file that gives costs to sequences of symbols. It knows of no lattices."""

    path: Path
    labels: Mapping[str, int]  # the acceptor's, which are never 0
    unknown_label: int  # what any other symbol reads
    unknown_policy: str  # the same, for a warning

    @abstractmethod
    def acceptor(self) -> Acceptor:
        """For use by one thread."""

    @cached_property
    def folded_labels(self) -> Mapping[str, int]:
        return {name.casefold(): label for name, label in self.labels.items()}

    def find_words(self, words: Sequence[str]) -> list[int | None]:
        """Each word's label, or failing that the label of the word in another case."""
        return [self.labels.get(word) or self.folded_labels.get(word.casefold()) for word in words]


class NgramModel(SymbolModel):
    """`unknown_log10` is for a model without <unk>. The default is KenLM's."""

    def __init__(self, model: LanguageModel, unknown_log10: float = -100) -> None:
        self.path, self._model, self._unknown_log10 = model.path, model, unknown_log10
        words = np.flatnonzero(model.unigram_costs < np.inf).tolist()
        self.labels = labels = {model.vocabulary[word]: word + 1 for word in words}
        for mark in (SENTENCE_START, SENTENCE_END):
            labels.pop(mark, None)
        if model.unknown is None:
            self.unknown_label = _OUTSIDE_MODEL
            self.unknown_policy = (
                f"with no {UNKNOWN_WORD}, each has a log10 probability of {unknown_log10:.3g}"
            )
        else:
            self.unknown_label = model.unknown + 1
            self.unknown_policy = f"they cost as {UNKNOWN_WORD}"

    def acceptor(self) -> Acceptor:
        return NgramAcceptor(self._model.reader(), self._unknown_log10 * COST_PER_LOG10)

    @cached_property
    def spelling_columns(self) -> SpellingColumns:
        return SpellingColumns(self._model)

    def __reduce__(self) -> tuple[object, ...]:
        return NgramModel, (self._model, self._unknown_log10)


class FstModel(SymbolModel):
    """It reads the output labels, so the back-off marks of Kaldi's G.fst are epsilons."""

    def __init__(self, path: Path, fst: Fst, symbols: Mapping[int, str]) -> None:
        if fst.start < 0:
            raise WfstfeatError(
                f"{path}: has no start state, so it accepts nothing; build it again"
            )
        if ((fst.inputs != fst.outputs) & (fst.outputs != 0)).any():
            raise WfstfeatError(f"{path}: is a transducer; make it an acceptor with fstproject")
        if not (symbols := fst.output_symbols or symbols):
            raise WfstfeatError(f"{path}: has no symbol table; name one with --words words.txt")
        if _has_negative_epsilon_cycle(fst):
            raise WfstfeatError(f"{path}: has a cycle of epsilons with a negative cost; remove it")
        self.path, self._acceptor = path, _sorted_acceptor(fst)
        self.labels = {symbol: label for label, symbol in symbols.items() if 0 < label < _NO_LABEL}
        unknown = (label for word, label in self.labels.items() if word.lower() == UNKNOWN_WORD)
        if (label := next(unknown, None)) and label in fst.outputs:
            self.unknown_label, self.unknown_policy = label, f"they read {UNKNOWN_WORD}"
        else:
            self.unknown_label, self.unknown_policy = _NO_LABEL, "paths through them are dropped"

    def acceptor(self) -> Acceptor:
        return self._acceptor


def _level_of(model: SymbolModel, schema: Schema) -> Level:
    known = model.folded_labels.keys()
    n_words = len(known & {word.casefold() for word in schema.words})
    n_phones = len(known & {phone.casefold() for phone in schema.phones})
    if schema.has_own_words:  # one lattice's words say little, and many letters are words too
        n_words = len(known) - n_phones
    return "phones" if n_phones > n_words else "words"


class SymbolStream:
    """A model that is bound to the words or phones of a run's lattices."""

    def __init__(self, model: SymbolModel, schema: Schema, level: Level | None) -> None:
        self._model, self._level = model, level or _level_of(model, schema)
        if self._level == "phones":
            schema.require_phones(model.path)
        names = self._names(schema)
        found = self._find(names)
        if self._level == "phones" or not schema.has_own_words:
            self._report_missing(names, found)
        self._bound = names, self._with_unknown(found)  # of the latest lattice

    def spelling_columns(self) -> SpellingColumns | None:
        """What an n-gram model of words charges for the words that it lacks."""
        is_word_ngram = isinstance(self._model, NgramModel) and self._level == "words"
        return cast(NgramModel, self._model).spelling_columns if is_word_ngram else None

    def _names(self, schema: Schema) -> tuple[str, ...]:
        return schema.words if self._level == "words" else schema.phones

    def _find(self, names: Sequence[str]) -> list[int | None]:
        """Word 0 and phone 0 are pauses, which only a model of phones that has one reads."""
        if self._level == "words":
            return [0, *self._model.find_words(names[1:])]
        found = find_phones(names, self._model.labels)
        found[SILENCE] = found[SILENCE] or 0
        return found

    def _with_unknown(self, found: Sequence[int | None]) -> Ints:
        return ints([self._model.unknown_label if label is None else label for label in found])

    def _report_missing(self, names: Sequence[str], found: Sequence[int | None]) -> None:
        model = self._model
        missing = [name for name, label in zip(names, found, strict=True) if label is None]
        if 0 < len(missing) == len(names) - 1:
            raise WfstfeatError(
                f"{model.path}: has none of the lattices' {self._level} ({some_of(names[1:])}), "
                f"only {some_of(model.labels)}; use a model of the same vocabulary"
            )
        if missing := [name for name in missing if name != "SPN"]:
            log.warning(
                f"{model.path}: lacks {len(missing)} of the {self._level} that the lattices may "
                f"hold ({some_of(missing)}); {model.unknown_policy}"
            )

    def _labels(self, schema: Schema) -> Ints:
        """By word or phone. Threads may call it at once, so `_bound` is replaced whole."""
        names, (bound_names, labels) = self._names(schema), self._bound
        if names is not bound_names:
            if names != bound_names:
                labels = self._with_unknown(self._find(names))
            self._bound = names, labels
        return labels

    def _arc_labels(self, lattice: Lattice) -> tuple[Ints, Ints]:
        if self._level == "words":
            offsets, symbols = np.arange(lattice.n_arcs + 1, dtype=np.int32), lattice.words
        else:
            offsets, symbols = lattice.segment_offsets, lattice.segments[:, Segment.PHONE]
        labels = self._labels(lattice.schema)[symbols]
        return offsets_of(labels != 0)[offsets], labels[labels != 0]

    def __call__(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        structure = (lattice.n_nodes, lattice.sources, lattice.targets)
        labels = self._arc_labels(lattice)
        with damage_reported(self._model.path):
            arcs, sources, targets, costs, nodes = compose(
                *structure, *labels, self._model.acceptor()
            )
        if not len(arcs):
            log.warning(
                f"{self._model.path}: accepts no path of {lattice.origin.utterance}, whose lattice "
                "is kept whole, at no cost"
            )
            return lattice, np.zeros(lattice.n_arcs)
        return lattice.rewired(arcs, sources, targets, lattice.node_frames[nodes]), costs


def _sorted_acceptor(fst: Fst) -> FstAcceptor:
    order = np.lexsort((fst.outputs, fst.sources))
    offsets = offsets_of(np.bincount(fst.sources, minlength=fst.n_states))
    arcs = (fst.outputs[order], fst.targets[order], fst.costs[order].astype(float))
    return FstAcceptor(fst.start, offsets, *arcs, fst.final_costs.astype(float))


def _has_negative_epsilon_cycle(fst: Fst) -> bool:
    """By Bellman and Ford, from every state at once, along the arcs that lie on cycles.

    A chain of more gains than _LONGEST_GAIN counts too, so that the answer always comes soon.
    """
    silent = fst.outputs == 0
    sources, targets, costs = fst.sources[silent], fst.targets[silent], fst.costs[silent]
    if longest_paths(fst.n_states, sources, targets, 0 * sources) is not None:
        return False
    from scipy.sparse import coo_array, csgraph

    arcs = coo_array((np.ones(len(costs)), (sources, targets)), (fst.n_states, fst.n_states))
    _, groups = csgraph.connected_components(arcs, connection="strong")
    inner = groups[sources] == groups[targets]
    sources, targets, costs = sources[inner], targets[inner], costs[inner]
    distances = np.zeros(fst.n_states)
    for _ in range(min(len(costs), _LONGEST_GAIN) + 1):
        if not (distances[sources] + costs < distances[targets]).any():
            return False
        np.minimum.at(distances, targets, distances[sources] + costs)
    return True


def ngram_stream(
    path: Path, schema: Schema, level: Level | None, unknown_log10: float = -100
) -> SymbolStream:
    return SymbolStream(NgramModel(open_language_model(path), unknown_log10), schema, level)


def fst_stream(
    path: Path, schema: Schema, level: Level | None, symbols: Mapping[int, str]
) -> SymbolStream:
    return SymbolStream(FstModel(path, read_fst(path, symbols), symbols), schema, level)
