"""Kaldi's lattices, whose arcs hold transition ids and need not end where their words do."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import Ints, in_range, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange.draft import END, START, Draft, Vocabulary
from wfstfeat.formats.toolkits.fst_files import is_index
from wfstfeat.formats.toolkits.kaldi_lattice import FINAL, KaldiArc, KaldiLattice
from wfstfeat.formats.toolkits.kaldi_model import KALDI_WEIGHTS, read_transitions
from wfstfeat.hmm.kaldi_phones import as_whole_words, begins_word, label_table
from wfstfeat.hmm.phones import NO_PHONE
from wfstfeat.lattice.cutting import Links, cut_into_words
from wfstfeat.lattice.lattice import Lattice, Schema, Segment, WordTimes

_PLACEHOLDER = 1  # the transition id that we write for every frame


class Alignments:
    """What a model's transition ids say of phones."""

    def __init__(self, model: Path, phones: Path, vocabulary: Vocabulary) -> None:
        self._model, transitions = model, read_transitions(model)
        labels, names = label_table(transitions, phones)
        numbers = ints([*(vocabulary.phones[name] for name in names), NO_PHONE])
        self._phones = as_whole_words(np.column_stack([numbers[labels[:, 1]], labels[:, 2]]))

    def _by_phone(self, draft: Draft, ids: Ints) -> Draft:
        """Each arc becomes a chain of links, one from each frame at which a phone begins."""
        offsets, n_arcs = offsets_of(draft.lengths), len(draft.words)
        begins = np.flatnonzero(self._phones[ids, 0] != NO_PHONE)
        inner = np.setdiff1d(begins, offsets)
        arcs = ints(np.append(np.arange(n_arcs), owners(offsets)[inner]))
        order = np.argsort(arcs, kind="stable")
        arcs, firsts, is_first = arcs[order], np.append(offsets[:-1], inner)[order], order < n_arcs
        lengths = np.diff(firsts, append=len(ids))
        new_nodes = max(draft.sources.max(), draft.targets.max()) + 1 + np.arange(len(arcs))
        costs = draft.costs[arcs] * is_first[:, None]
        whole = draft.lengths[arcs]
        costs[whole > 0, 0] = (draft.costs[arcs, 0] * lengths)[whole > 0] / whole[whole > 0]
        has_phone = np.isin(firsts, begins) & (lengths > 0)
        phones = self._phones[ids[firsts[has_phone]]]
        return replace(
            draft,
            sources=np.where(is_first, draft.sources[arcs], new_nodes),
            targets=np.where(np.roll(is_first, -1), draft.targets[arcs], new_nodes + 1),
            words=ints(draft.words[arcs] * is_first),
            costs=costs,
            lengths=lengths,
            segment_offsets=offsets_of(has_phone),
            segments=np.pad(phones, ((0, 0), (0, 1))),
        )

    def word_aligned(self, draft: Draft, ids: Ints) -> Lattice | None:
        """None unless each path has a word-initial phone for each word, and begins with a phone."""
        if not in_range(ids, 1, len(self._phones)):
            raise WfstfeatError(
                f"{draft.place}: the lattice {draft.key} has transitions that {self._model} lacks; "
                "give the model that it was decoded with"
            )
        chains = self._by_phone(draft, ids).lattice()
        phones = np.tile(ints([NO_PHONE, 0]), (chains.n_arcs, 1))
        phones[owners(chains.segment_offsets)] = chains.segments[:, : Segment.START]
        sources, targets = chains.sources, chains.targets
        change = ints(chains.words != 0) - begins_word(phones)
        leads = sweeps.longest_paths(chains.n_nodes, sources, targets, ints(change))
        is_opening = (chains.node_frames[sources] == 0) & (chains.arc_frames() > 0)
        if (
            leads is None
            or leads[-1]
            or (leads[sources] + change != leads[targets]).any()
            or (phones[is_opening, 0] == NO_PHONE).any()
        ):
            return None
        order = np.argsort(targets, kind="stable")
        columns = (sources[order], targets[order], chains.words[order], phones[order])
        links = Links(chains.node_frames, *columns, chains.costs[order])
        schema = replace(chains.schema, word_times="exact")
        return cut_into_words(links, schema, chains.origin, True, np.inf)


def spelled(labels: list[str], symbols: Mapping[int, str] | None, place: str) -> list[str]:
    """Without a table, the numbers stand for the words."""
    if not symbols or not all(map(is_index, labels)):
        return ["<eps>" if label == "0" else label for label in labels]
    if missing := [label for label in labels if int(label) and int(label) not in symbols]:
        raise WfstfeatError(
            f"{place} has the word {missing[0]}, which --words lacks; give its own words.txt"
        )
    return [symbols[int(label)] if int(label) else "<eps>" for label in labels]


@np.errstate(invalid="ignore")  # an infinite cost is shared out over no frames
def from_kaldi(
    theirs: KaldiLattice,
    path: Path,
    vocabulary: Vocabulary,
    symbols: Mapping[int, str] | None,
    alignments: Alignments | None,
    frame_shift: float,
) -> Lattice:
    arcs = [KaldiArc(START, max(theirs.start, 0), "0", 0, 0, b""), *theirs.arcs]
    sources, targets, labels, graph_costs, acoustic_costs, strings = zip(*arcs, strict=True)
    ids = np.frombuffer(b"".join(strings), np.int32)
    times: WordTimes = "exact" if (ids == _PLACEHOLDER).all() else "approximate"
    words = spelled(list(labels), symbols, f"{path}: the lattice {theirs.key}")
    draft = Draft(
        theirs.key,
        str(path),
        Schema((), (), KALDI_WEIGHTS, frame_shift, times if len(ids) else "none"),
        np.array(sources),
        np.where(np.array(targets) == FINAL, END, targets),
        vocabulary.numbers(words),
        np.column_stack([acoustic_costs, graph_costs]).astype(float),
        np.array([len(string) // 4 for string in strings]),
    )
    is_aligned = times == "exact"
    return (
        not is_aligned and alignments and alignments.word_aligned(draft, ids)
    ) or draft.lattice()


def to_kaldi(lattice: Lattice, labels: Mapping[int, str]) -> KaldiLattice:
    """`am` is the acoustic cost, and the graph cost is the weighted sum of the other columns.

    We have no transition ids. A placeholder for each frame keeps the times.
    """
    weights = lattice.schema.weights
    acoustic = lattice.weighted_costs({name: float(name == "am") for name in weights})
    graph = lattice.weighted_costs(weights | {"am": 0})
    lengths = lattice.arc_frames() * (lattice.schema.word_times != "none")
    columns = (lattice.sources, lattice.targets, lattice.words, graph, acoustic, lengths)
    frame = _PLACEHOLDER.to_bytes(4, "little")
    arcs = [
        KaldiArc(source, target, labels[word], graph_cost, acoustic_cost, frame * length)
        for source, target, word, graph_cost, acoustic_cost, length in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
    final = KaldiArc(lattice.n_nodes - 1, FINAL, "0", 0, 0, b"")
    return KaldiLattice(lattice.origin.utterance, 0, [*arcs, final])
