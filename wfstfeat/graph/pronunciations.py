"""Building L∘G, the first step of a graph. token_lexicon.py has the L of CTC graphs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from wfstfeat.arrays import Floats, Ints, floats, gather_runs, ints, offsets_of
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.graph.algebra import compose_and_optimize
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.language import Language
from wfstfeat.hmm.phones import SILENCE, Position, Speller, Spelling

Rows = list[tuple[int, int, int, int, float]]  # arcs as (source, target, input, output, cost)

_PAUSE = (SILENCE, Position.PAUSE)
# L's states between words. A pause or a disambiguation symbol of G leads to _BEFORE_WORD.
_AFTER_WORD, _BEFORE_WORD, _FINAL, _N_GAP_STATES = range(4)
_GAPS = (_AFTER_WORD, _BEFORE_WORD)  # where a word may begin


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


def grammar_fst(language: Language, entries: Entries) -> tuple[Fst, int]:
    """Give G an arc for each entry of each word, and count its disambiguation symbols."""
    fst = language.fst
    n_disambig = max(0, int(fst.inputs.max()) + 1 - len(language.words))
    by_word = np.bincount(entries.words, minlength=len(language.words))
    counts = np.concatenate([by_word, np.ones(n_disambig, int)])
    labels, arcs = gather_runs(offsets_of(counts), fst.inputs)
    rewired = (fst.sources[arcs], fst.targets[arcs], labels, labels, fst.costs[arcs])
    return Fst(fst.start, fst.final_costs, *rewired), n_disambig


def _arcs_between_words(pause: int, end: int, disambig: list[tuple[int, int]]) -> Rows:
    """There is at most one pause before each word, and one after the last."""
    rows: Rows = [(_AFTER_WORD, _BEFORE_WORD, pause, 0, 0)]
    for state in _GAPS:
        rows.append((state, _FINAL, end, 0, 0))
        rows += [(state, _BEFORE_WORD, *labels, 0) for labels in disambig]
    return rows


def _lexicon_fst(
    entries: Entries, n_g_disambig: int, garbage: Sequence[int], garbage_cost: float
) -> tuple[Fst, PhoneSymbols]:
    """Build L, which maps phones to entries.

    Phones carry their position in the word, so no pronunciation is a prefix of another, and only
    homophones need disambiguation symbols. The garbage model is enclosed in a disambiguation symbol
    of its own, so it shares no state with any word.
    """
    garbage_initial = [(phone, Position.INITIAL) for phone in garbage]
    garbage_internal = [(phone, Position.INTERNAL) for phone in garbage]
    if garbage:
        garbage_internal.append((SILENCE, Position.INTERNAL))
    spoken = (phone for _, spelling in entries.spellings for phone in spelling)
    phones = sorted({_PAUSE, *garbage_initial, *garbage_internal, *spoken})
    labels = {phone: label for label, phone in enumerate(phones, 1)}
    end = len(phones) + 1
    g_disambig = [(end + 1 + k, len(entries.words) + k) for k in range(n_g_disambig)]
    rows = _arcs_between_words(labels[_PAUSE], end, g_disambig)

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
            rows += [(state, before, garbage_symbol, entry, 0) for state in _GAPS]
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
        rows += [(state, states[0], inputs[0], entry, 0) for state in _GAPS]
        rows += [(states[i - 1], states[i], inputs[i], 0, 0) for i in range(1, len(inputs))]
    final_costs = [0 if state == _FINAL else inf for state in range(n_states)]
    return Fst.from_rows(_AFTER_WORD, final_costs, rows), PhoneSymbols(phones, n_disambig)


def composed_lg(l_fst: Fst, g: Fst, language: Language, lexicon: Lexicon, budget: Budget) -> Fst:
    fst = compose_and_optimize(l_fst, budget.after("G", g))
    if not fst.n_states:
        raise WfstfeatError(f"{language.name}: no sentence of it can be said with {lexicon.path}")
    return budget.after("LG", fst)


def build_lg(
    speller: Speller, language: Language, budget: Budget
) -> tuple[Fst, Entries, PhoneSymbols]:
    """Return L∘G, determinized and minimized, with the meanings of its outputs and its inputs."""
    entries = _find_entries(language, speller)
    g, n_g_disambig = grammar_fst(language, entries)
    garbage = () if language.garbage_cost is None else speller.spoken_phones
    lexicon_fst, symbols = _lexicon_fst(entries, n_g_disambig, garbage, language.garbage_cost or 0)
    return composed_lg(lexicon_fst, g, language, speller.lexicon, budget), entries, symbols
