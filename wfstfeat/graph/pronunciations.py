"""L∘G, which graphs of HMMs and of CTC tokens both start from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from math import inf

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, gather_runs, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.graph.algebra import compose_and_optimize
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.language import Language
from wfstfeat.hmm.phones import SILENCE, Position, Speller, Spelling

Rows = list[tuple[int, int, int, int, float]]

_PAUSE = (SILENCE, Position.PAUSE)
# L's states between words. A marker of G leads to SPEAK, or to CLOSE if no word may follow.
_AFTER_WORD, _SPEAK, _FINAL, _PAUSED, _CLOSE, _N_GAP_STATES = range(6)


class Pauses(Enum):
    OPTIONAL = auto()  # at most one before each word, and after the last
    BETWEEN_WORDS = auto()  # at least one there, and any number at the ends
    NONE = auto()


@dataclass(frozen=True)
class Entries:
    """L's outputs, sorted by word: each is a word with one pronunciation cost. 0 is none."""

    words: Ints
    costs: Floats
    spellings: list[tuple[int, Spelling]]  # each with its entry; empty for garbage


@dataclass(frozen=True)
class PhoneSymbols:
    """L's input labels: from 1, the phones; then the end of the utterance; then the markers."""

    phones: list[tuple[int, Position]]
    n_markers: int

    @property
    def end(self) -> int:
        return len(self.phones) + 1


def _find_entries(language: Language, speller: Speller) -> Entries:
    ids, spellings = {(0, 0.0): 0}, []
    for number, word in enumerate(language.words[1:], 1):
        is_garbage = word == UNKNOWN_WORD and language.garbage_cost is not None
        for spelling, cost in [((), 0.0)] if is_garbage else speller(word):
            spellings.append((ids.setdefault((number, cost), len(ids)), spelling))
    return Entries(ints([word for word, _ in ids]), floats([cost for _, cost in ids]), spellings)


def _g(language: Language, entries: Entries) -> tuple[Fst, int]:
    """G with an arc for each entry of each word, and how many markers it has."""
    fst = language.fst
    n_markers = max(0, int(fst.inputs.max()) + 1 - len(language.words))
    counts = np.concatenate([np.bincount(entries.words), np.ones(n_markers, int)])
    labels, arcs = gather_runs(offsets_of(counts), fst.inputs)
    rewired = (fst.sources[arcs], fst.targets[arcs], labels, labels, fst.costs[arcs])
    return Fst(fst.start, fst.final_costs, *rewired), n_markers


def _gaps(pauses: Pauses, pause: int, end: int, markers: list[tuple[int, int]]) -> tuple[Rows, int]:
    """The arcs between words, and the start, from which a word may begin as it may from SPEAK."""
    rows: Rows = []
    after_marker = {_AFTER_WORD: _SPEAK, _SPEAK: _SPEAK}
    if pauses is Pauses.OPTIONAL:
        rows.append((_AFTER_WORD, _SPEAK, pause, 0, 0))
    elif pauses is Pauses.BETWEEN_WORDS:
        rows += [(state, _PAUSED, pause, 0, 0) for state in (_AFTER_WORD, _PAUSED)]
        after_marker |= {_PAUSED: _SPEAK, _AFTER_WORD: _CLOSE, _CLOSE: _CLOSE}
    for state, target in after_marker.items():
        rows.append((state, _FINAL, end, 0, 0))
        rows += [(state, target, *labels, 0) for labels in markers]
    return rows, _PAUSED if pauses is Pauses.BETWEEN_WORDS else _AFTER_WORD


def _l(
    entries: Entries, n_g_markers: int, pauses: Pauses, garbage: Sequence[int], garbage_cost: float
) -> tuple[Fst, PhoneSymbols]:
    """Positions keep one word from being a prefix of another, so only homophones need markers.

    Garbage lies between two markers of its own, so it shares no state with any word.
    """
    openers = [(phone, Position.INITIAL) for phone in garbage]
    inner = [(phone, Position.INTERNAL) for phone in garbage]
    inner += [(SILENCE, Position.INTERNAL)] if garbage and pauses is not Pauses.NONE else []
    spoken = (phone for _, spelling in entries.spellings for phone in spelling)
    phones = sorted({_PAUSE, *openers, *inner, *spoken})
    labels, end = {phone: label for label, phone in enumerate(phones, 1)}, len(phones) + 1
    g_markers = [(end + 1 + k, len(entries.words) + k) for k in range(n_g_markers)]
    rows, start = _gaps(pauses, labels[_PAUSE], end, g_markers)

    homophones = Counter(spelling for _, spelling in entries.spellings)
    n_markers = n_g_markers + max(homophones.values()) + bool(garbage)
    unmarked, n_states = homophones.copy(), _N_GAP_STATES
    for entry, spelling in entries.spellings:
        if not spelling:
            before, within, marker, n_states = n_states, n_states + 1, end + n_markers, n_states + 2
            rows += [(state, before, marker, entry, 0) for state in (start, _SPEAK)]
            rows += [(before, within, labels[phone], 0, garbage_cost) for phone in openers]
            rows += [(within, within, labels[phone], 0, garbage_cost) for phone in inner]
            rows.append((within, _AFTER_WORD, marker, 0, 0))
            continue
        inputs = [labels[phone] for phone in spelling]
        if homophones[spelling] > 1:
            inputs.append(end + n_g_markers + unmarked[spelling])
            unmarked[spelling] -= 1
        states = [*range(n_states, n_states + len(inputs) - 1), _AFTER_WORD]
        n_states += len(inputs) - 1
        rows += [(state, states[0], inputs[0], entry, 0) for state in (start, _SPEAK)]
        rows += [(states[i - 1], states[i], inputs[i], 0, 0) for i in range(1, len(inputs))]
    final_costs = [0 if state == _FINAL else inf for state in range(n_states)]
    return Fst.from_rows(start, final_costs, rows), PhoneSymbols(phones, n_markers)


def build_lg(
    speller: Speller, language: Language, pauses: Pauses, budget: Budget
) -> tuple[Fst, Entries, PhoneSymbols]:
    entries = _find_entries(language, speller)
    g, n_g_markers = _g(language, entries)
    garbage = () if language.garbage_cost is None else speller.spoken_phones
    lexicon_fst, symbols = _l(entries, n_g_markers, pauses, garbage, language.garbage_cost or 0)
    fst = compose_and_optimize(lexicon_fst, budget.after("G", g))
    if not fst.n_states:
        raise WfstfeatError(
            f"{language.name}: no sentence of it can be said with {speller.lexicon.path}"
        )
    return budget.after("LG", fst), entries, symbols
