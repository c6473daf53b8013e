"""Streams that read a lattice's words or phones: n-gram models and OpenFst acceptors."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from wfstfeat._ext.composition import Acceptor, compose
from wfstfeat._ext.sweeps import longest_paths
from wfstfeat.arrays import Doubles, Ints, ints, offsets_of
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.formats.toolkits.fst_files import read_fst
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import (
    SENTENCE_END,
    SENTENCE_START,
    UNKNOWN_WORD,
    find_in_any_case,
    find_phones,
)
from wfstfeat.hmm.phones import SILENCE
from wfstfeat.lattice.lattice import Lattice, Schema, Segment
from wfstfeat.ngram.automaton import BackoffAutomaton

log = logging.getLogger(__name__)

Level = Literal["words", "phones"]

_NO_LABEL = 2**31 - 1
_LONGEST_GAIN = 1000


def _level_of(symbols: Sequence[str], schema: Schema) -> Level:
    known = {symbol.casefold() for symbol in symbols}
    words, phones = ({name.casefold() for name in names} for names in (schema.words, schema.phones))
    return "phones" if len(known & phones) > len(known & words) else "words"


class SymbolStream:
    """`labels` names the acceptor's labels. Any other word reads `unknown`, as `policy` says."""

    def __init__(
        self,
        path: Path,
        acceptor: Acceptor,
        labels: Mapping[str, int],
        unknown: tuple[int, str],
        schema: Schema,
        level: Level | None,
    ) -> None:
        self._path, self._acceptor = path, acceptor
        self._level = level or _level_of(list(labels), schema)
        if self._level == "words":
            found = find_in_any_case(names := schema.words, labels)
        else:
            schema.require_phones(path)
            found = find_phones(names := schema.phones, labels)
        # Word 0 and phone 0 are pauses, which only a model of phones that has one reads.
        found[SILENCE] = (found[SILENCE] or 0) if self._level == "phones" else 0
        missing = [name for name, label in zip(names, found, strict=True) if label is None]
        if 0 < len(missing) == len(names) - 1:
            raise WfstfeatError(
                f"{path}: has none of the lattices' {self._level} ({some_of(names[1:])}), only "
                f"{some_of(labels)}; use a model of the same vocabulary"
            )
        if missing := [name for name in missing if name != "SPN"]:
            log.warning(
                f"{path}: lacks {len(missing)} of the {self._level} that the lattices may hold "
                f"({some_of(missing)}); {unknown[1]}"
            )
        self._labels = ints([unknown[0] if label is None else label for label in found])

    def _arc_labels(self, lattice: Lattice) -> tuple[Ints, Ints]:
        if self._level == "words":
            offsets, symbols = np.arange(lattice.n_arcs + 1, dtype=np.int32), lattice.words
        else:
            offsets, symbols = lattice.segment_offsets, lattice.segments[:, Segment.PHONE]
        labels = self._labels[symbols]
        return offsets_of(labels != 0)[offsets], labels[labels != 0]

    def __call__(self, lattice: Lattice) -> tuple[Lattice, Doubles]:
        structure = (lattice.n_nodes, lattice.sources, lattice.targets)
        arcs, sources, targets, costs, nodes = compose(
            *structure, *self._arc_labels(lattice), self._acceptor
        )
        if not len(arcs):
            log.warning(
                f"{self._path}: accepts no path of {lattice.origin.utterance}, whose lattice is "
                "kept whole, at no cost"
            )
            return lattice, np.zeros(lattice.n_arcs)
        return lattice.rewired(arcs, sources, targets, lattice.node_frames[nodes]), costs


def _acceptor(fst: Fst, costs: Doubles, ends: Doubles, failures: tuple[Ints, Doubles]) -> Acceptor:
    order = np.lexsort((fst.outputs, fst.sources))
    offsets = offsets_of(np.bincount(fst.sources, minlength=len(ends)))
    arcs = (fst.outputs[order], fst.targets[order], costs[order])
    return Acceptor(fst.start, offsets, *arcs, *failures, ends)


def _unknown_label(labels: Mapping[str, int]) -> int | None:
    return next((label for word, label in labels.items() if word.lower() == UNKNOWN_WORD), None)


def ngram_stream(
    path: Path, schema: Schema, level: Level | None, unknown_log10: int = -100
) -> SymbolStream:
    """`unknown_log10` is for a model without <unk>. The default is KenLM's."""
    model = BackoffAutomaton.from_table(read_arpa(path))
    labels = {model.vocabulary[word]: word + 1 for word in model.words[model.sources == 0].tolist()}
    for mark in (SENTENCE_START, SENTENCE_END):
        labels.pop(mark, None)
    # One more arc, from the empty history to itself, is for words that have no other.
    spare = len(model.vocabulary) + 1
    sources, targets = (ints(np.append(states, 0)) for states in (model.sources, model.targets))
    words = ints(np.append(model.words + 1, spare))
    costs = np.append(model.costs, -unknown_log10 * math.log(10))
    failures = (ints(np.append(-1, model.backoff_targets[1:])), model.backoff_costs)
    ends = model.end_costs() + model.start_cost
    fst = Fst(model.start, ends.astype("f"), sources, targets, words, words, costs.astype("f"))
    if label := _unknown_label(labels):
        unknown = (label, f"they cost as {UNKNOWN_WORD}")
    else:
        unknown = (
            spare,
            f"with no {UNKNOWN_WORD}, each has a log10 probability of {unknown_log10}",
        )
    return SymbolStream(path, _acceptor(fst, costs, ends, failures), labels, unknown, schema, level)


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


def fst_stream(
    path: Path, schema: Schema, level: Level | None, symbols: Mapping[int, str]
) -> SymbolStream:
    """It reads the output labels, so the back-off marks of Kaldi's G.fst are epsilons."""
    fst = read_fst(path, symbols)
    if fst.start < 0:
        raise WfstfeatError(f"{path}: has no start state, so it accepts nothing; build it again")
    if ((fst.inputs != fst.outputs) & (fst.outputs != 0)).any():
        raise WfstfeatError(f"{path}: is a transducer; make it an acceptor with fstproject")
    if not (symbols := fst.output_symbols or symbols):
        raise WfstfeatError(f"{path}: has no symbol table; name one with --words words.txt")
    if _has_negative_epsilon_cycle(fst):
        raise WfstfeatError(f"{path}: has a cycle of epsilons with a negative cost; remove it")
    labels = {symbol: label for label, symbol in symbols.items() if 0 < label < _NO_LABEL}
    failures = (np.full(fst.n_states, -1, np.int32), np.zeros(fst.n_states))
    acceptor = _acceptor(fst, fst.costs.astype(float), fst.final_costs.astype(float), failures)
    if (label := _unknown_label(labels)) and label in fst.outputs:
        unknown = (label, f"they read {UNKNOWN_WORD}")
    else:
        unknown = (_NO_LABEL, "paths through them are dropped")
    return SymbolStream(path, acceptor, labels, unknown, schema, level)
