"""G: which word sequences there are, and what each costs."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from wfstfeat.arrays import floats, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.formats.language.jsgf import expand_jsgf
from wfstfeat.formats.language.lexicon import Lexicon
from wfstfeat.formats.storage.container import Record
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import SENTENCE_END, SENTENCE_START, UNKNOWN_WORD
from wfstfeat.graph.algebra import simplify_acceptor
from wfstfeat.ngram.automaton import BackoffAutomaton
from wfstfeat.ngram.model import read_ngram_table

log = logging.getLogger(__name__)

_UNSPOKEN = (UNKNOWN_WORD, "spn")


@dataclass(frozen=True)
class Language:
    """A deterministic acceptor without epsilons.

    Labels past the words are disambiguation symbols, which stand in for epsilons and choices.
    """

    fst: Fst
    words: tuple[str, ...]  # word 0 is none
    name: str
    garbage_cost: float | None = None  # if set, <unk> is any phones, each at this cost
    rare_word_cost: float | None = None  # if set too, <unk> is one word that a model lacks
    grammar: Record | None = None  # for `Graph.grammar`


def language_from_arpa(path: Path, lexicon: Lexicon) -> Language:
    """Words that the lexicon lacks are left out. A back-off arc is open to any word."""
    model = BackoffAutomaton.from_table(read_ngram_table(path))
    spoken = [word for word in model.vocabulary if word not in (SENTENCE_START, SENTENCE_END)]
    words = ("<eps>", *sorted(word for word in spoken if lexicon.pronunciations(word)))
    if len(words) == 1:
        raise WfstfeatError(f"{path}: none of its words ({some_of(spoken)}) is in {lexicon.path}")
    if missing := [
        w for w in spoken if not lexicon.pronunciations(w) and w.lower() not in _UNSPOKEN
    ]:
        log.warning(
            f"{path}: {len(missing)} of its {len(spoken)} words are not in {lexicon.path}, "
            f"and cannot be recognised: {some_of(missing)}"
        )
    ids = {word: label for label, word in enumerate(words)}
    labels = ints([ids.get(word, 0) for word in model.vocabulary])[model.words]
    kept, backing_off = labels > 0, np.arange(1, model.n_states)
    labels = ints(np.concatenate([labels[kept], np.full(len(backing_off), len(words))]))
    fst = Fst(
        start=model.start,
        final_costs=floats(model.explicit_end_costs()),
        sources=ints(np.concatenate([model.sources[kept], backing_off])),
        targets=ints(np.concatenate([model.targets[kept], model.backoff_targets[1:]])),
        inputs=labels,
        outputs=labels,
        costs=floats(np.concatenate([model.costs[kept], model.backoff_costs[1:]])),
    )
    return Language(replace(fst, final_costs=fst.final_costs + model.start_cost), words, str(path))


def language_from_jsgf(
    path: Path, lexicon: Lexicon, garbage_cost: float, or_garbage: bool = False
) -> Language:
    """With `or_garbage`, <GARBAGE> is an alternative to the whole grammar."""
    acceptor, tagger = expand_jsgf(path, or_garbage)
    words = tuple(acceptor.output_symbols.values())
    if missing := [w for w in words[1:] if w != UNKNOWN_WORD and not lexicon.pronunciations(w)]:
        has_digits = any(character.isdigit() for word in missing for character in word)
        advice = "write numbers as words" if has_digits else "add them"
        raise WfstfeatError(
            f"{path}: uses {some_of(missing)}, which {lexicon.path} lacks; {advice}"
        )
    fst = simplify_acceptor(acceptor)
    if not fst.inputs.any():
        raise WfstfeatError(f"{path}: accepts no words; check its public rules")
    cost = garbage_cost if UNKNOWN_WORD in words else None
    grammar = {"tagger": tagger and tagger.to_record()}
    return Language(_disambiguated(fst, len(words)), words, str(path), cost, grammar=grammar)


def _disambiguated(fst: Fst, first_symbol: int) -> Fst:
    """Determinize an acceptor by routing each clashing arc through a disambiguation symbol.

    Weighted determinization may never end on an ambiguous grammar.
    """
    rows: list[tuple[int, int, int, int, float]] = []
    final_costs = fst.final_costs.tolist()
    clashes: dict[tuple[int, int], int] = {}
    detours: dict[tuple[int, int], int] = {}
    for source, target, word, cost in zip(
        fst.sources.tolist(),
        fst.targets.tolist(),
        fst.inputs.tolist(),
        fst.costs.tolist(),
        strict=True,
    ):
        rank = clashes[source, word] = clashes.get((source, word), -1) + (1 if word else 2)
        if rank:
            if (source, rank) not in detours:
                detours[source, rank] = len(final_costs)
                symbol = first_symbol + rank - 1
                rows.append((source, len(final_costs), symbol, symbol, 0.0))
                final_costs.append(np.inf)
            source = detours[source, rank]
        rows.append((source, target, word, word, cost))
    return Fst.from_rows(fst.start, final_costs, rows)
