"""Building a CTC graph from a grammar, a language model of words, or a model of tokens."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from wfstfeat.arrays import floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.lexicon import Lexicon, Pronunciation, read_lexicon
from wfstfeat.formats.language.tokens import SpelledLexicon, Tokens
from wfstfeat.formats.toolkits.openfst import Fst
from wfstfeat.formats.transcripts.tables import UNKNOWN_WORD
from wfstfeat.graph.budget import Budget
from wfstfeat.graph.ctc import build_ctc_graph
from wfstfeat.graph.graph import Graph
from wfstfeat.graph.language import Language, language_from_arpa, language_from_jsgf
from wfstfeat.graph.spelling import Speller
from wfstfeat.graph.token_lexicon import TokenSpeller
from wfstfeat.graph.token_models import token_model_of
from wfstfeat.graph.vocabulary import RARE_WORD_COST
from wfstfeat.ngram.model import open_language_model


class _WithUnknown(SpelledLexicon):
    """Keeps the model's <unk> in G."""

    def pronunciations(self, word: str) -> list[Pronunciation]:
        if word.lower() == UNKNOWN_WORD:
            return [Pronunciation((), 0.0, 0)]
        return super().pronunciations(word)


def _with_unknown_word(language: Language, letter_cost: float) -> Language:
    """Let <unk> stand for any spelling, and cost at least as much as the rarest word.

    It is kept only as a unigram, because each history after it would need a copy of all spellings.
    """
    fst, words = language.fst, language.words
    labels = [label for label, word in enumerate(words) if word.lower() == UNKNOWN_WORD]
    if not labels:
        return language
    is_unknown, is_unigram = np.isin(fst.inputs, labels), fst.sources == 0
    rare = min(float(fst.costs[is_unigram & ~is_unknown].max(initial=0)), RARE_WORD_COST)
    costs = floats(np.where(is_unknown, np.maximum(fst.costs, rare), fst.costs))
    kept = ~is_unknown | (is_unigram & (fst.inputs == labels[0]))
    arcs = (array[kept] for array in (fst.sources, fst.targets, fst.inputs, fst.outputs))
    sources, targets, inputs, outputs = arcs
    return replace(
        language,
        fst=Fst(fst.start, fst.final_costs, sources, targets, inputs, outputs, costs[kept]),
        words=tuple(UNKNOWN_WORD if n in labels else word for n, word in enumerate(words)),
        garbage_cost=letter_cost,
        rare_word_cost=rare,
    )


def grammar_graph(
    path: Path, tokens: Tokens, lexicon: Path | None, garbage: tuple[float, bool], budget: Budget
) -> Graph:
    """`garbage` is its cost, and whether it is an alternative to the whole grammar."""
    spellings = read_lexicon(lexicon) if lexicon else SpelledLexicon(tokens)
    language = language_from_jsgf(path, spellings, *garbage)
    spellings.report_guesses(language.words[1:])
    if not lexicon:
        spellings = SpelledLexicon(tokens, language.words[1:])
    built = build_ctc_graph(TokenSpeller(spellings, tokens), language, budget)
    return replace(built, grammar=language.grammar)


def model_graph(
    path: Path, tokens: Tokens, lexicon: Path | None, letter_cost: float, budget: Budget
) -> Graph:
    """A model of tokens allows any word, so its graph holds the model and is made in the search."""
    model = open_language_model(path, uses_cache=False)
    listed = read_lexicon(lexicon) if lexicon else None
    if token_model_of(model, tokens, listed):
        if listed:
            raise WfstfeatError(
                f"{path}: is a model of tokens, which a stored graph cannot join with a lexicon; "
                "give both to `wfstfeat decode --tokens`"
            )
        return Speller(tokens, model, None, False).stored(model)
    spellings: Lexicon = listed or _WithUnknown(tokens, model.vocabulary)
    del model
    language = language_from_arpa(path, spellings)
    spellings.report_guesses(language.words[1:])
    if not listed:
        if all(word.lower() == UNKNOWN_WORD for word in language.words[1:]):
            raise WfstfeatError(
                f"{path}: none of its words can be spelt in the tokens of {tokens.path}; give a "
                "model in the network's language, or a lexicon"
            )
        language = _with_unknown_word(language, letter_cost)
    return build_ctc_graph(TokenSpeller(spellings, tokens), language, budget)
