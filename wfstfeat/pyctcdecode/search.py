"""pyctcdecode's arguments as the weights and beams of our search, and a lattice as its beams.

The search keeps each text's best alignment, whereas pyctcdecode sums over the alignments. So the
lattice's best texts get that sum afterwards, and are ranked again.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.decoding.boost import Boost, boosted
from wfstfeat.decoding.decoder import Decoder, SearchOptions, Trellis, WeightedGraph, usual_options
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.scripts import has_unspaced
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.graph.spelling import Speller
from wfstfeat.lattice.lattice import Lattice, Segment
from wfstfeat.lattice.operations import distinct_paths
from wfstfeat.pyctcdecode.alphabet import Alphabet
from wfstfeat.pyctcdecode.columns import Columns
from wfstfeat.pyctcdecode.constants import DEFAULT_UNK_LOGP_OFFSET
from wfstfeat.pyctcdecode.language_model import LanguageModel, LMState, ModelInContext, Params

WordFrames = tuple[str, tuple[int, int]]

# These were chosen on the dev sets of test-clean and Common Voice, with wav2vec2-base-960h.
_UNKNOWN_COST = -7.0  # before alpha, at the default unk_score_offset and at the beta below
_NEUTRAL_BETA = -1.0
# Our spelling costs fall with the size of the vocabulary, but pyctcdecode's users expect even a
# model of a few words to correct a misspelling. This much is added for each factor of e.
_FULL_VOCABULARY, _SMALL_VOCABULARY_COST = 60_000, 2.0
# Our search ends a word only if the end looks good enough before the word's bonuses are counted.
# In a narrower search than this, words run together.
_FEWEST_ACTIVE, _BEAM_MARGIN = 30, 3.0
# Summing seldom lifts a text to the top from further down than this.
_CONTENDERS, _CONTENDERS_BEAM = 10, 3.0

_LARGEST_UNKNOWN_COST, _WIDEST_BEAM = 1000.0, 1e4
_KEPT_SETTINGS = 4
_MOST_LINKS_IN_A_FRAME, _NARROWEST_LATTICE_BEAM = 400, 0.01


class Setting(NamedTuple):
    """All that a call's results depend on, but its scores. The values have been checked."""

    params: Params | None
    start: LMState | None
    beam_width: int
    beam_prune_logp: float
    token_min_logp: float
    hotwords: tuple[str, ...]  # single words
    hotword_weight: float  # 0 if there are no hot words
    prune_history: bool
    best_only: bool


class Beam(NamedTuple):
    text: str
    state: LMState | None
    frames: list[WordFrames]
    logit_score: float
    combined_score: float


def _weights(params: Params | None, n_words: int) -> dict[str, float]:
    if params is None:
        return {}
    alpha, beta, offset, _ = params
    # An unknown word competes with two shorter known ones, which would earn beta twice.
    unknown = _UNKNOWN_COST + (DEFAULT_UNK_LOGP_OFFSET - offset) - (beta - _NEUTRAL_BETA)
    unknown += _SMALL_VOCABULARY_COST * max(math.log(_FULL_VOCABULARY / n_words), 0)
    unknown = alpha * min(unknown, _LARGEST_UNKNOWN_COST)
    return {"lm": alpha, "spelling": alpha, "unknown": unknown, "words": -beta}


class _SparingDecoder(Decoder):
    """Narrows the lattice beam for flat scores, whose paths are too many to cut into words."""

    def trellis(self, beam: float | None = None, *, final: bool = True) -> Trellis:
        trellis = super().trellis(beam, final=final)
        links_by_frame = np.bincount(trellis.token_frames[trellis.targets])
        if not beam or links_by_frame.max(initial=0) <= _MOST_LINKS_IN_A_FRAME:
            return trellis
        return self.trellis(beam / 2 if beam > _NARROWEST_LATTICE_BEAM else 0, final=final)


class _WordArc(NamedTuple):
    tokens: list[int]
    frames: list[WordFrames]  # more than one if a piece within it ends a word


def _word_arcs(lattice: Lattice, columns: Columns) -> dict[int, _WordArc]:
    """Words are spelt by the tokens under them, so that they have the labels' letter case."""
    first_token = len(lattice.schema.phones) - len(columns.labels)
    all_tokens = (lattice.segments[:, Segment.PHONE] - first_token).tolist()
    starts, offsets = lattice.segments[:, Segment.START].tolist(), lattice.segment_offsets.tolist()
    ends, arcs = lattice.node_frames[lattice.targets].tolist(), {}
    for arc in np.flatnonzero(lattice.words).tolist():
        first, last = offsets[arc], offsets[arc + 1]
        tokens, frames, text, start = all_tokens[first:last], [], "", starts[first]
        for token, end in zip(tokens, [*starts[first + 1 : last], ends[arc]], strict=True):
            text += columns.texts[token]
            if end == ends[arc] or columns.ends_word[token]:
                frames.append((text, (start, end)))
                text, start = "", end
        arcs[arc] = _WordArc(tokens, frames)
    return arcs


class BeamSearch:
    """The costly part of a decoder, which no parameter changes. Threads share it."""

    def __init__(self, alphabet: Alphabet, language_model: LanguageModel | None) -> None:
        self._columns = columns = Columns(alphabet)
        model = language_model.for_search(columns.respelt) if language_model else None
        self._speller = Speller(columns.tokens, model, None, False)
        if model and self._speller.token_model:
            raise WfstfeatError(
                f"{model.path}: is a model of letters or pieces, and these arguments are for one "
                "of words; decode with wfstfeat.Recognizer, which takes both"
            )
        self._joins_words = bool(model and has_unspaced("".join(model.vocabulary)))
        self._order = model.order if model else 1
        # By recent setting: its graph, and the decoders that no thread is using.
        self._recent: dict[Setting, tuple[WeightedGraph, list[Decoder]]] = {}

    def _in_context(self, start: LMState, ends_sentence: bool) -> Speller:
        vocabulary = self._speller.vocabulary
        if not vocabulary.model or (start == LMState((), True) and ends_sentence):
            return self._speller
        found = (vocabulary.known.find(word) for word in start.words)
        history = [int(vocabulary.lm_words[n]) if n else vocabulary.lm_unknown for n in found]
        model = ModelInContext(vocabulary.model, history, start.begins_sentence, ends_sentence)
        speller = copy.copy(self._speller)
        speller.vocabulary = replace(vocabulary, model=model)
        return speller

    def _graph(self, setting: Setting) -> WeightedGraph:
        speller, params = self._speller, setting.params
        if params and setting.start:
            speller = self._in_context(setting.start, params.score_boundary)
        weights = _weights(params, speller.vocabulary.n_known)
        if not setting.hotword_weight:
            return WeightedGraph(speller, weights)
        words = (self._columns.respelt.get(word, word) for word in setting.hotwords)
        boosts = [Boost((word,), setting.hotword_weight) for word in words]
        space, phrases = boosted(speller, boosts, "hotwords")
        return WeightedGraph(space, weights, phrases=phrases)

    def _options(self, setting: Setting) -> SearchOptions:
        beam = min(-setting.beam_prune_logp, _WIDEST_BEAM)
        bonus = max(setting.hotword_weight, 0)
        if params := setting.params:
            discount = params.alpha * max(params.unk_score_offset - DEFAULT_UNK_LOGP_OFFSET, 0)
            bonus += max(params.beta, 0) + max(discount, 0)
        return replace(
            usual_options(self._speller),
            beam=beam + _BEAM_MARGIN + bonus,
            max_active=max(setting.beam_width, _FEWEST_ACTIVE),
            lattice_beam=_CONTENDERS_BEAM if setting.best_only else max(beam, _CONTENDERS_BEAM),
        )

    def _lattice(self, scores: Floats, setting: Setting) -> Lattice:
        if not (kept := self._recent.get(setting)):
            kept = self._graph(setting), []
            # The table is replaced, never changed, so that other threads need no lock.
            others = list(self._recent.items())[1 - _KEPT_SETTINGS :]
            self._recent = dict([*others, (setting, kept)])
        graph, idle = kept
        try:
            decoder = idle.pop()
        except IndexError:
            decoder = _SparingDecoder(graph, self._options(setting))
        decoder.start(Origin("logits"))
        decoder.advance(scores)
        lattice = decoder.finish()
        idle.append(decoder)
        return lattice

    def _are_parted(self, left: _WordArc, right: _WordArc, scores: Floats) -> bool:
        """Whether the labels show a boundary. A model of Chinese has words where they show none."""
        columns = self._columns
        if columns.begins_word[right.tokens[0]] or columns.ends_word[left.tokens[-1]]:
            return True
        if columns.separator < 0:
            return False
        (before, (_, end)), (after, (start, _)) = left.frames[-1], right.frames[0]
        if not (self._joins_words and has_unspaced(before[-1:] + after[:1])):
            return True
        return bool((scores[end:start, columns.separator] > scores[end:start, columns.blank]).any())

    def _spelt(self, words: list[_WordArc], scores: Floats) -> _WordArc:
        """The tokens of a path, with its separators, and the words that those tokens show."""
        if not words:
            return _WordArc([], [])
        columns, tokens, frames = self._columns, list(words[0].tokens), list(words[0].frames)
        for left, right in pairwise(words):
            if not self._are_parted(left, right, scores):
                (before, (start, _)), (after, (_, end)) = frames.pop(), right.frames[0]
                frames += [(before + after, (start, end)), *right.frames[1:]]
            else:
                frames += right.frames
                if columns.separator >= 0 and not columns.begins_word[right.tokens[0]]:
                    tokens.append(columns.separator)
            tokens += right.tokens
        return _WordArc(tokens, frames)

    def _candidates(self, scores: Floats, setting: Setting) -> Iterator[Beam]:
        columns, lattice = self._columns, self._lattice(scores, setting)
        costs, word_arcs = lattice.weighted_costs(), _word_arcs(lattice, columns)
        acoustic_costs = lattice.costs[:, lattice.schema.column("am")].astype(float)
        count = _CONTENDERS if setting.best_only else max(setting.beam_width, _CONTENDERS)
        probabilities, limit = columns.probabilities(scores), math.inf
        for path in distinct_paths(lattice, count):
            cost, best_alignment = float(costs[path].sum()), -float(acoustic_costs[path].sum())
            if cost > limit:
                break
            limit = min(limit, cost - setting.beam_prune_logp + _CONTENDERS_BEAM)
            spoken = [word_arcs[arc] for arc in path.tolist() if arc in word_arcs]
            tokens, frames = self._spelt(spoken, scores)
            # The sum leaves out states that are far behind, and with them perhaps this alignment.
            logit_score = max(columns.log_probability(probabilities, tokens), best_alignment)
            state = setting.start
            if state:
                last = lattice.words[path]
                names = (lattice.schema.words[word] for word in last[last > 0][-self._order - 1 :])
                state = state.after(names, self._order)
            text = " ".join(word for word, _ in frames)
            yield Beam(text, state, frames, logit_score, logit_score - best_alignment - cost)

    def beams(self, logits: object, setting: Setting) -> list[Beam]:
        """One or more distinct texts, the best first."""
        scores = self._columns.log_scores(logits, setting.token_min_logp)
        ranked = sorted(self._candidates(scores, setting), key=lambda beam: -beam.combined_score)
        distinct: dict[object, Beam] = {}
        for beam in ranked:
            if beam.combined_score >= ranked[0].combined_score + setting.beam_prune_logp:
                ending = tuple(word for word, _ in beam.frames[-max(self._order - 1, 1) :])
                distinct.setdefault(ending if setting.prune_history else beam.text, beam)
        return list(distinct.values())[: setting.beam_width]
