"""Kaldi's lattices, whose arcs hold transition ids and need not end where their words do."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import combinations, product
from pathlib import Path

import numpy as np

from wfstfeat._ext import sweeps
from wfstfeat.arrays import Bools, Ints, in_range, ints, offsets_of, owners
from wfstfeat.errors import WfstfeatError
from wfstfeat.exchange import word_level_ids
from wfstfeat.exchange.draft import END, NO_WORDS, START, Draft, Vocabulary
from wfstfeat.formats.toolkits.fst_files import are_spelled_out, is_index
from wfstfeat.formats.toolkits.kaldi_lattice import FINAL, KaldiArc, KaldiLattice, labels_in_text
from wfstfeat.formats.toolkits.kaldi_model import KALDI_WEIGHTS
from wfstfeat.hmm.kaldi_phones import begins_word
from wfstfeat.hmm.phones import NO_PHONE, Position
from wfstfeat.lattice.cutting import Links, cut_into_words
from wfstfeat.lattice.lattice import Lattice, Schema, Segment, WordTimes

_PLACEHOLDER = 1  # the transition id that earlier releases wrote for every frame

# A label such as <sil> is no word, but a lexicon may give it phones. So it keeps a number, from
# this one up, until the labels have been matched with the phones.
_FIRST_FILLER = 1 << 30
_FILLERS = {word: _FIRST_FILLER + place for place, word in enumerate(NO_WORDS[1:])}


def _without_fillers(words: Ints) -> Ints:
    return ints(np.where(words < _FIRST_FILLER, words, 0))


def _leads(chains: Lattice, words: Ints, phones: Ints) -> tuple[Ints, bool]:
    """Return each link's lead, and whether all the paths into any node but the end agree on it.

    The lead is the number of labels minus the number of word-initial phones, up to the link's end.
    """
    change = ints(words != 0) - begins_word(phones[:, Segment.PHONE], phones[:, Segment.POSITION])
    longest = sweeps.longest_paths(chains.n_nodes, chains.sources, chains.targets, ints(change))
    assert longest is not None  # A lattice has no cycle.
    leads = ints(longest[chains.sources] + change)
    agrees = (leads == longest[chains.targets]) | (chains.targets == chains.n_nodes - 1)
    return leads, bool(agrees.all())


def _with_last_word_begun(links: Links, is_owing: Bools) -> Links:
    """Add a phone of no length after the links that end the lattice with a word still to begin."""
    end = len(links.token_frames) - 1
    targets = np.append(
        np.where((links.targets == end) & ~is_owing, end + 1, links.targets), end + 1
    )
    return Links(
        np.append(links.token_frames, links.token_frames[-1]),
        ints(np.append(links.sources, end)),
        ints(targets),
        ints(np.append(links.words, 0)),
        ints(np.vstack([links.phones, (0, Position.WHOLE)])),
        np.pad(links.columns, ((0, 1), (0, 0))),
    )


class Alignments:
    """Recovers phone and word boundaries from transition ids.

    `labels` has a row for each id: the phone that it begins or NO_PHONE, and the phone's position.
    """

    def __init__(self, labels: Ints, source: object) -> None:
        self._source = source
        self._phones, self._positions = labels.T
        positions = self._positions[self._phones != NO_PHONE]
        self._has_positions = Position.INITIAL in positions
        self._silences = self._phones[self._phones != NO_PHONE][positions == Position.PAUSE]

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

    def _readings(self, words: Ints, phones: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Yield the ways in which labels may stand for phones, the commonest first.

        Each filler may have phones or none. Every pause carries one label after lattice-align-words
        --silence-label, and a word of one silence phone has none if it was mapped to <eps>.
        """
        labelled, unlabelled = phones.copy(), phones.copy()
        is_pause = phones[:, Segment.POSITION] == Position.PAUSE
        if words[is_pause].all() and len(np.unique(words[is_pause])) == 1:
            labelled[is_pause, Segment.POSITION] = Position.WHOLE
        is_silence = np.isin(phones[:, Segment.PHONE], self._silences)
        is_whole = phones[:, Segment.POSITION] == Position.WHOLE
        unlabelled[is_silence & is_whole, Segment.POSITION] = Position.PAUSE
        fillers = np.unique(words[words >= _FIRST_FILLER]).tolist()
        choices = (some for n in range(len(fillers) + 1) for some in combinations(fillers, n))
        for marked, kept in product((phones, labelled, unlabelled), choices):
            yield np.where(np.isin(words, kept), words, _without_fillers(words)), marked

    def _matched(self, chains: Lattice, phones: Ints) -> tuple[Links, bool] | None:
        """Return links whose labels match their word-initial phones, and whether paths are whole.

        If the search reached no final state, the last word may lack its label or its phones.
        """
        is_last, cut_off = chains.targets == chains.n_nodes - 1, None
        for words, marked in self._readings(chains.words, phones):
            leads, agrees = _leads(chains, words, marked)
            links = Links(
                chains.node_frames, chains.sources, chains.targets, words, marked, chains.costs
            )
            if agrees and not leads[is_last].any():
                return links, True
            if agrees and self._has_positions and not cut_off and abs(leads[is_last]).max() == 1:
                is_owing = is_last & (leads == 1)
                cut_off = _with_last_word_begun(links, is_owing) if is_owing.any() else links
        return cut_off and (cut_off, False)

    def word_aligned(self, draft: Draft, ids: Ints) -> Lattice | None:
        """Move the words onto their own phones, like Kaldi's lattice-align-words.

        Returns None unless every path begins with a phone, and has a word-initial phone for each
        word.
        """
        if not in_range(ids, 1, len(self._phones)):
            raise WfstfeatError(
                f"{draft.place}: the lattice {draft.key} has transitions that {self._source} "
                "lacks; give the model that it was decoded with"
            )
        chains = self._by_phone(draft, ids).lattice()
        phones = np.tile(ints([NO_PHONE, 0]), (chains.n_arcs, 1))
        phones[owners(chains.segment_offsets)] = chains.segments[:, : Segment.START]
        is_opening = (chains.node_frames[chains.sources] == 0) & (chains.arc_frames() > 0)
        if (phones[is_opening, Segment.PHONE] == NO_PHONE).any():
            return None
        if not (matched := self._matched(chains, phones)):
            return None
        (frames, sources, targets, words, phones, costs), is_whole = matched
        order = np.argsort(targets, kind="stable")
        links = Links(
            frames, sources[order], targets[order], words[order], phones[order], costs[order]
        )
        schema = replace(chains.schema, word_times="exact")
        lattice = cut_into_words(links, schema, chains.origin, is_whole, np.inf)
        words = _without_fillers(lattice.words)
        lattice.costs[:, schema.column("words")] = words != 0
        is_real = lattice.segments[:, Segment.START] < lattice.n_frames
        offsets = offsets_of(is_real)[lattice.segment_offsets]
        return replace(
            lattice, words=words, segment_offsets=offsets, segments=lattice.segments[is_real]
        )


def numerals_as_words(path: Path, symbols: Mapping[int, str]) -> Set[str]:
    """The labels of a text archive that are numerals and yet words, as int2sym.pl leaves them."""
    labels, names = labels_in_text(path), set(symbols.values())
    numerals = set(filter(is_index, labels))
    if "0" not in names and "<eps>" not in labels:
        numerals.discard("0")
    if numerals and (not symbols or numerals <= names) and are_spelled_out(labels, symbols, path):
        return numerals
    return set()


def spelled(
    labels: Sequence[str], symbols: Mapping[int, str], place: str, words: Set[str] = frozenset()
) -> list[str]:
    """Look the labels up in a symbol table. Without a table, the numbers serve as words.

    `words` are the file's numerals, if it has its words spelled out.
    """
    if words or not symbols or not all(map(is_index, labels)):
        return ["<eps>" if label == "0" and label not in words else label for label in labels]
    if missing := [label for label in labels if int(label) and int(label) not in symbols]:
        raise WfstfeatError(
            f"{place} has the word {missing[0]}, which --words lacks; give its own words.txt"
        )
    return [symbols[int(label)] if int(label) else "<eps>" for label in labels]


def _lies_on_its_arcs(draft: Draft, ids: Ints) -> bool:
    """Tell whether word-level ids begin a word or a pause just where each arc does."""
    has_frames = draft.lengths > 0
    [word], [pause] = word_level_ids.WORD.path, word_level_ids.PAUSE.path
    firsts = ids[offsets_of(draft.lengths)[:-1][has_frames]]
    are_first = (firsts == np.where(draft.words[has_frames], word, pause)).all()
    return bool(are_first) and np.count_nonzero(np.isin(ids, (word, pause))) == len(firsts)


def _from_word_level(draft: Draft, ids: Ints) -> Lattice | None:
    """Align a lattice of ours whose ids Kaldi's tools have moved. It has no phones to keep."""
    labels = word_level_ids.word_level_labels()
    if not (found := Alignments(labels, "wfstfeat").word_aligned(draft, ids)):
        return None
    no_phones = np.zeros_like(found.segment_offsets)
    return replace(found, segment_offsets=no_phones, segments=found.segments[:0])


@dataclass(frozen=True)
class KaldiReader:
    """Converts Kaldi's lattices. With `alignments`, they get their phones and true word times."""

    vocabulary: Vocabulary
    symbols: Mapping[int, str]
    alignments: Alignments | None
    frame_shift: float

    def _draft(self, lattice: KaldiLattice, path: Path, numerals: Set[str]) -> Draft:
        inner = [arc for arc in lattice.arcs if arc.target != FINAL]
        place = f"{path}: the lattice {lattice.key}"
        names = iter(spelled([arc.word for arc in inner], self.symbols, place, numerals))
        words = ["<eps>", *("<eps>" if a.target == FINAL else next(names) for a in lattice.arcs)]
        arcs = [KaldiArc(START, max(lattice.start, 0), "0", 0, 0, b""), *lattice.arcs]
        sources, targets, _, graph_costs, acoustic_costs, strings = zip(*arcs, strict=True)
        schema = Schema((), (), KALDI_WEIGHTS, self.frame_shift, "approximate")
        costs = {"am": acoustic_costs, "graph": graph_costs}
        return Draft(
            key=lattice.key,
            place=str(path),
            schema=schema,
            sources=np.array(sources),
            targets=np.where(np.array(targets) == FINAL, END, targets),
            words=self.vocabulary.numbers(words) + ints([_FILLERS.get(w, 0) for w in words]),
            costs=np.column_stack([costs[n] for n in schema.columns if n != "words"]).astype(float),
            lengths=np.array([len(string) // 4 for string in strings]),
        )

    @np.errstate(invalid="ignore")  # An infinite cost may be multiplied by a length of 0.
    def convert(
        self, lattice: KaldiLattice, path: Path, numerals: Set[str] = frozenset()
    ) -> Lattice:
        draft = self._draft(lattice, path, numerals)
        ids = np.frombuffer(b"".join(arc.transitions for arc in lattice.arcs), np.int32)
        times: WordTimes = "approximate"
        aligned = None
        if not len(ids):
            times = "none"
        elif (ids == _PLACEHOLDER).all():
            times = "exact"
        elif not word_level_ids.are_word_level(ids):
            aligned = self.alignments and self.alignments.word_aligned(draft, ids)
        elif _lies_on_its_arcs(draft, ids):
            times = "exact"
        else:
            aligned = _from_word_level(draft, ids)
        schema = replace(draft.schema, word_times=times)
        return (
            aligned or replace(draft, schema=schema, words=_without_fillers(draft.words)).lattice()
        )
