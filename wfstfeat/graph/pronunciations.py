"""Building L∘G, the first step of both HMM graphs and CTC graphs."""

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

Rows = list[tuple[int, int, int, int, float]]  # arcs as (source, target, input, output, cost)

_PAUSE = (SILENCE, Position.PAUSE)
# L's states between words. A disambiguation symbol of G leads to _BEFORE_WORD, or to _BEFORE_END if
# no word may follow.
_AFTER_WORD, _BEFORE_WORD, _FINAL, _PAUSED, _BEFORE_END, _N_GAP_STATES = range(6)


class Pauses(Enum):
    """Where L allows silence, or a CTC model's word separator."""

    OPTIONAL = auto()  # at most one before each word, and after the last
    BETWEEN_WORDS = auto()  # at least one between words, and any number at the ends
    NONE = auto()


@dataclass(frozen=True)
class Entries:
    """L's output labels, sorted by word.

    An entry is a word together with one pronunciation cost. Entry 0 is epsilon.
    """

    words: Ints
    costs: Floats
    spellings: list[tuple[int, Spelling]]  # (entry, phones); garbage has no phones


@dataclass(frozen=True)
class PhoneSymbols:
    """L's input labels.

    The phones are numbered from 1. The end-of-utterance symbol follows them, and the disambiguation
    symbols come last.
    """

    phones: list[tuple[int, Position]]
    n_disambig: int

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


def _grammar_fst(language: Language, entries: Entries) -> tuple[Fst, int]:
    """Give G an arc for each entry of each word, and count its disambiguation symbols."""
    fst = language.fst
    n_disambig = max(0, int(fst.inputs.max()) + 1 - len(language.words))
    counts = np.concatenate([np.bincount(entries.words), np.ones(n_disambig, int)])
    labels, arcs = gather_runs(offsets_of(counts), fst.inputs)
    rewired = (fst.sources[arcs], fst.targets[arcs], labels, labels, fst.costs[arcs])
    return Fst(fst.start, fst.final_costs, *rewired), n_disambig


def _arcs_between_words(
    pauses: Pauses, pause: int, end: int, disambig: list[tuple[int, int]]
) -> tuple[Rows, int]:
    """Return L's arcs between words, and its start state.

    A word may begin at the start state or at _BEFORE_WORD.
    """
    rows: Rows = []
    after_disambig = {_AFTER_WORD: _BEFORE_WORD, _BEFORE_WORD: _BEFORE_WORD}
    if pauses is Pauses.OPTIONAL:
        rows.append((_AFTER_WORD, _BEFORE_WORD, pause, 0, 0))
    elif pauses is Pauses.BETWEEN_WORDS:
        rows += [(state, _PAUSED, pause, 0, 0) for state in (_AFTER_WORD, _PAUSED)]
        after_disambig |= {
            _PAUSED: _BEFORE_WORD,
            _AFTER_WORD: _BEFORE_END,
            _BEFORE_END: _BEFORE_END,
        }
    for state, target in after_disambig.items():
        rows.append((state, _FINAL, end, 0, 0))
        rows += [(state, target, *labels, 0) for labels in disambig]
    return rows, _PAUSED if pauses is Pauses.BETWEEN_WORDS else _AFTER_WORD


def _lexicon_fst(
    entries: Entries, n_g_disambig: int, pauses: Pauses, garbage: Sequence[int], garbage_cost: float
) -> tuple[Fst, PhoneSymbols]:
    """Build L, which maps phones to entries.

    Phones carry their position in the word, so no pronunciation is a prefix of another, and only
    homophones need disambiguation symbols. The garbage model is enclosed in a disambiguation symbol
    of its own, so it shares no state with any word.
    """
    garbage_initial = [(phone, Position.INITIAL) for phone in garbage]
    garbage_internal = [(phone, Position.INTERNAL) for phone in garbage]
    if garbage and pauses is not Pauses.NONE:
        garbage_internal.append((SILENCE, Position.INTERNAL))
    spoken = (phone for _, spelling in entries.spellings for phone in spelling)
    phones = sorted({_PAUSE, *garbage_initial, *garbage_internal, *spoken})
    labels = {phone: label for label, phone in enumerate(phones, 1)}
    end = len(phones) + 1
    g_disambig = [(end + 1 + k, len(entries.words) + k) for k in range(n_g_disambig)]
    rows, start = _arcs_between_words(pauses, labels[_PAUSE], end, g_disambig)

    homophones = Counter(spelling for _, spelling in entries.spellings)
    n_disambig = n_g_disambig + max(homophones.values())
    if garbage:
        n_disambig += 1
    remaining = homophones.copy()
    n_states = _N_GAP_STATES
    for entry, spelling in entries.spellings:
        if not spelling:
            before, within = n_states, n_states + 1
            n_states += 2
            garbage_symbol = end + n_disambig
            rows += [(state, before, garbage_symbol, entry, 0) for state in (start, _BEFORE_WORD)]
            rows += [(before, within, labels[phone], 0, garbage_cost) for phone in garbage_initial]
            rows += [(within, within, labels[phone], 0, garbage_cost) for phone in garbage_internal]
            rows.append((within, _AFTER_WORD, garbage_symbol, 0, 0))
            continue
        inputs = [labels[phone] for phone in spelling]
        if homophones[spelling] > 1:
            inputs.append(end + n_g_disambig + remaining[spelling])
            remaining[spelling] -= 1
        states = [*range(n_states, n_states + len(inputs) - 1), _AFTER_WORD]
        n_states += len(inputs) - 1
        rows += [(state, states[0], inputs[0], entry, 0) for state in (start, _BEFORE_WORD)]
        rows += [(states[i - 1], states[i], inputs[i], 0, 0) for i in range(1, len(inputs))]
    final_costs = [0 if state == _FINAL else inf for state in range(n_states)]
    return Fst.from_rows(start, final_costs, rows), PhoneSymbols(phones, n_disambig)


def build_lg(
    speller: Speller, language: Language, pauses: Pauses, budget: Budget
) -> tuple[Fst, Entries, PhoneSymbols]:
    """Return L∘G, determinized and minimized, with the meanings of its outputs and its inputs."""
    entries = _find_entries(language, speller)
    g, n_g_disambig = _grammar_fst(language, entries)
    garbage = () if language.garbage_cost is None else speller.spoken_phones
    lexicon_fst, symbols = _lexicon_fst(
        entries, n_g_disambig, pauses, garbage, language.garbage_cost or 0
    )
    fst = compose_and_optimize(lexicon_fst, budget.after("G", g))
    if not fst.n_states:
        raise WfstfeatError(
            f"{language.name}: no sentence of it can be said with {speller.lexicon.path}"
        )
    return budget.after("LG", fst), entries, symbols
