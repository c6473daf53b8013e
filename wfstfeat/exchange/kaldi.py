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

_PLACEHOLDER = 1  # the transition id that is written for every frame


class Alignments:
    """Recovers phone and word boundaries from a Kaldi model's transition ids."""

    def __init__(self, model: Path, phones: Path, vocabulary: Vocabulary) -> None:
        self._model = model
        labels, names = label_table(read_transitions(model), phones)
        _, kaldi_phones, self._positions = as_whole_words(labels).T
        numbers = ints([*(vocabulary.phones[name] for name in names), NO_PHONE])
        self._phones = numbers[kaldi_phones]  # the phone that each id begins, or NO_PHONE

    def _by_phone(self, draft: Draft, ids: Ints) -> Draft:
        """Split each arc into a chain of links, with a new link wherever a phone begins.

        The first link keeps the word and the graph cost. The acoustic cost is divided by length.
        """
        offsets = offsets_of(draft.lengths)
        n_arcs = len(draft.words)
        begins = np.flatnonzero(self._phones[ids] != NO_PHONE)
        inner = np.setdiff1d(begins, offsets)
        arcs = ints(np.append(np.arange(n_arcs), owners(offsets)[inner]))
        order = np.argsort(arcs, kind="stable")
        arcs = arcs[order]
        firsts = np.append(offsets[:-1], inner)[order]
        is_first = order < n_arcs
        lengths = np.diff(firsts, append=len(ids))
        new_nodes = max(draft.sources.max(), draft.targets.max()) + 1 + np.arange(len(arcs))

        am = draft.schema.columns.index("am")
        costs = draft.costs[arcs] * is_first[:, None]  # A mask, which keeps the signs of zeros.
        whole = draft.lengths[arcs]
        costs[whole > 0, am] = (draft.costs[arcs, am] * lengths)[whole > 0] / whole[whole > 0]

        has_phone = np.isin(firsts, begins) & (lengths > 0)
        first_ids = ids[firsts[has_phone]]
        segments = np.zeros((len(first_ids), len(Segment)), np.int32)
        segments[:, Segment.PHONE] = self._phones[first_ids]
        segments[:, Segment.POSITION] = self._positions[first_ids]
        return replace(
            draft,
            sources=np.where(is_first, draft.sources[arcs], new_nodes),
            targets=np.where(np.roll(is_first, -1), draft.targets[arcs], new_nodes + 1),
            words=ints(np.where(is_first, draft.words[arcs], 0)),
            costs=costs,
            lengths=lengths,
            segment_offsets=offsets_of(has_phone),
            segments=segments,
        )

    def word_aligned(self, draft: Draft, ids: Ints) -> Lattice | None:
        """Move the words onto their own phones, like Kaldi's lattice-align-words.

        Returns None unless every path begins with a phone, and has a word-initial phone for each
        word.
        """
        if not in_range(ids, 1, len(self._phones)):
            raise WfstfeatError(
                f"{draft.place}: the lattice {draft.key} has transitions that {self._model} lacks; "
                "give the model that it was decoded with"
            )
        chains = self._by_phone(draft, ids).lattice()
        phones = np.tile(ints([NO_PHONE, 0]), (chains.n_arcs, 1))
        phones[owners(chains.segment_offsets)] = chains.segments[:, : Segment.START]
        sources, targets = chains.sources, chains.targets
        change = ints(chains.words != 0) - begins_word(
            phones[:, Segment.PHONE], phones[:, Segment.POSITION]
        )
        leads = sweeps.longest_paths(chains.n_nodes, sources, targets, ints(change))
        is_opening = (chains.node_frames[sources] == 0) & (chains.arc_frames() > 0)
        if (
            leads is None
            or leads[-1]
            or (leads[sources] + change != leads[targets]).any()
            or (phones[is_opening, Segment.PHONE] == NO_PHONE).any()
        ):
            return None
        order = np.argsort(targets, kind="stable")
        columns = (sources[order], targets[order], chains.words[order], phones[order])
        links = Links(chains.node_frames, *columns, chains.costs[order])
        schema = replace(chains.schema, word_times="exact")
        return cut_into_words(links, schema, chains.origin, True, np.inf)


def spelled(labels: list[str], symbols: Mapping[int, str] | None, place: str) -> list[str]:
    """Look the labels up in a symbol table. Without a table, the numbers serve as words."""
    if not symbols or not all(map(is_index, labels)):
        return ["<eps>" if label == "0" else label for label in labels]
    if missing := [label for label in labels if int(label) and int(label) not in symbols]:
        raise WfstfeatError(
            f"{place} has the word {missing[0]}, which --words lacks; give its own words.txt"
        )
    return [symbols[int(label)] if int(label) else "<eps>" for label in labels]


@np.errstate(invalid="ignore")  # An infinite cost may be multiplied by a length of 0.
def from_kaldi(
    kaldi_lattice: KaldiLattice,
    path: Path,
    vocabulary: Vocabulary,
    symbols: Mapping[int, str] | None,
    alignments: Alignments | None,
    frame_shift: float,
) -> Lattice:
    arcs = [KaldiArc(START, max(kaldi_lattice.start, 0), "0", 0, 0, b""), *kaldi_lattice.arcs]
    sources, targets, labels, graph_costs, acoustic_costs, strings = zip(*arcs, strict=True)
    ids = np.frombuffer(b"".join(strings), np.int32)
    times: WordTimes = "exact" if (ids == _PLACEHOLDER).all() else "approximate"
    words = spelled(list(labels), symbols, f"{path}: the lattice {kaldi_lattice.key}")
    schema = Schema((), (), KALDI_WEIGHTS, frame_shift, times if len(ids) else "none")
    costs = {"am": acoustic_costs, "graph": graph_costs}
    draft = Draft(
        key=kaldi_lattice.key,
        place=str(path),
        schema=schema,
        sources=np.array(sources),
        targets=np.where(np.array(targets) == FINAL, END, targets),
        words=vocabulary.numbers(words),
        costs=np.column_stack([costs[n] for n in schema.columns if n != "words"]).astype(float),
        lengths=np.array([len(string) // 4 for string in strings]),
    )
    if alignments and times != "exact" and (aligned := alignments.word_aligned(draft, ids)):
        return aligned
    return draft.lattice()


def to_kaldi(lattice: Lattice, labels: Mapping[int, str]) -> KaldiLattice:
    """Convert a lattice. Kaldi's graph cost is the weighted sum of the columns other than `am`.

    The lattice has no transition ids, so a placeholder for each frame preserves the times.
    """
    weights = lattice.schema.weights
    acoustic = lattice.weighted_costs({name: float(name == "am") for name in weights})
    graph = lattice.weighted_costs(weights | {"am": 0})
    lengths = lattice.arc_frames()
    if lattice.schema.word_times == "none":
        lengths = np.zeros_like(lengths)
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
