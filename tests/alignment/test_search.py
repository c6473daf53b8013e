"""The search against slow twins, and on long transcripts with every kind of mistake."""

from pathlib import Path

import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS
from wfstfeat import builtin
from wfstfeat._ext.transcript_search import TranscriptSearch
from wfstfeat.acoustics.features.extraction import Extractor
from wfstfeat.acoustics.model import Model
from wfstfeat.alignment.phone_graphs import LetterLexicon, TokenPronouncer, phone_graph
from wfstfeat.alignment.topologies import ENDED, FRESH, CtcTopology
from wfstfeat.decoding.alignment import Alignment, best_path
from wfstfeat.decoding.decoder import WeightedGraph
from wfstfeat.formats.language.lexicon import read_lexicon
from wfstfeat.formats.language.tokens import with_blank
from wfstfeat.formats.speech.inputs import recording_at
from wfstfeat.graph.transcript import TranscriptNetwork
from wfstfeat.hmm.phones import Speller
from wfstfeat.lattice.lattice import Segment

LETTERS = "abcdefghijklmnopqrstuvwxyz"
NAMES = ["<pad>", "|", *LETTERS]


def slow_best_score(networks, margins, wait_costs, skip_cost, word_cost, floor):
    """Viterbi over every node of every word, with a skip from every gap to every later one."""
    tokens = {(0, ENDED): 0.0, (0, FRESH): 0.0}
    waits, last = [-wait_costs[0], *[-np.inf] * (len(networks) - 1)], len(networks) - 1

    def start(gap):
        skips = (waits[g] - skip_cost - (gap - g) * word_cost for g in range(gap))
        return max([waits[gap], *skips])

    def offer(table, key, score):
        table[key] = max(table.get(key, -np.inf), score)

    for row in np.maximum(margins, floor):
        for gap in range(last):
            offer(tokens, (gap, FRESH), start(gap))
        new = {}
        for (gap, node), score in tokens.items():
            n_ports, states, arcs, _ = networks[gap] if gap <= last else (2, [], [], [])
            moves = [(b, cost + states[b - n_ports][1]) for a, b, _, cost in arcs if a == node]
            moves += [(node, states[node - n_ports][2])] if node >= n_ports else []
            for target, cost in moves:
                offer(new, (gap, target), score - cost + row[states[target - n_ports][0]])
        for (gap, node), score in list(new.items()):
            for port in (port for at, port in networks[gap].exits if at == node):
                offer(new, (gap + 1, port), score)
                if port == ENDED and gap < last:
                    waits[gap + 1] = max(waits[gap + 1], score - wait_costs[gap + 1])
        tokens = new
    return max(start(last), *(tokens.get((gap, ENDED), -np.inf) for gap in (last, last + 1)))


@pytest.mark.parametrize("seed", range(30))
def test_it_finds_the_score_of_the_slow_search(seed):
    random = np.random.default_rng(seed)
    tokens = with_blank(Path("tokens"), ["<pad>", "|", "a", "b", "c", "ab", "ca"], None)
    topology, pronouncer = CtcTopology(tokens), TokenPronouncer(LetterLexicon(tokens), tokens)
    words = ["".join(random.choice(list("abc"), random.integers(1, 4))) for _ in range(seed % 9)]
    padded = [None, *(phone_graph(word, pronouncer) for word in words), None, None]
    networks = [topology.network(*padded[gap : gap + 3]) for gap in range(len(words) + 1)]
    margins = random.normal(-1, 3, (random.integers(1, 40), 9)).astype(np.float32)
    wait_costs = random.uniform(1, 8, len(networks))
    search = TranscriptSearch(networks.__getitem__, wait_costs, 2, 0.25, np.inf, -5)
    search.allow(range(len(words)))
    search.advance(margins)
    expected = slow_best_score(networks, margins.astype(float), wait_costs, 2, 0.25, -5)
    assert search.best_path()[0] == pytest.approx(expected, abs=1e-3)


def test_an_exact_transcript_has_the_phones_and_frames_of_trainings_alignment():
    model, utterance = Model.load(builtin.MODEL), recording_at(EXAMPLE)
    speller = Speller(read_lexicon(builtin.PRONUNCIATIONS), model.inventory.phones)
    graph = TranscriptNetwork(EXAMPLE_WORDS.split(), speller).graph(model.inventory)
    features = Extractor(model.front_end, [utterance])(utterance)
    expected = Alignment.of_path(best_path(model.scorer, WeightedGraph(graph), features), graph)
    lattice = wfstfeat.Aligner().align(EXAMPLE, EXAMPLE_WORDS).lattice._paths
    lattice.check()
    assert lattice.segments[:, Segment.PHONE].tolist() == expected.contexts[:, -1].tolist()
    assert abs(lattice.segments[:, Segment.START] - expected.starts).max() <= 1


def random_words(random, count):
    return ["".join(random.choice(list(LETTERS), random.integers(2, 7))) for _ in range(count)]


def scores_of(random, words, names=NAMES):
    """Logits with one letter in ten misheard, and the time of each word's first spike."""
    frames, starts = [0] * 10, []
    for word in words:
        starts.append(0.02 * len(frames))
        for token in word:
            is_misheard = random.random() < 0.1
            frames += [random.integers(2, len(names)) if is_misheard else names.index(token), 0, 0]
        frames += [1, 0]
    return 9 * np.eye(len(names))[frames] + random.normal(0, 0.5, (len(frames), len(names))), starts


@pytest.fixture(scope="module")
def aligner():
    return wfstfeat.Aligner(tokens=NAMES)


@pytest.mark.parametrize(
    ("first", "n_missing", "n_added"),
    [(200, 15, 0), (200, 0, 15), (200, 15, 15), (200, 300, 0), (200, 0, 3000), (0, 0, 3000),
     (0, 300, 0), (600, 0, 3000), (300, 300, 0), (100, 200, 2000)],
)  # fmt: skip
def test_damage_stays_local(aligner, first, n_missing, n_added):
    random = np.random.default_rng(first + n_missing)
    said, added = random_words(random, 600), random_words(random, n_added)
    scores, starts = scores_of(random, said)
    end = first + n_missing
    result = aligner.align_scores(scores, said[:first] + added + said[end:])
    kept = result.words[:first] + result.words[first + n_added :]
    errors = np.array([word.start for word in kept]) - (starts[:first] + starts[end:])
    assert (abs(errors) > 0.5).sum() <= 1
    assert sum(word.confidence > 0 for word in result.words[first : first + n_added]) <= 1
    times = [*starts, len(scores) * 0.02]
    named = [m for m in result.mismatches if m.end > times[first] - 1 and m.start < times[end] + 1]
    assert (named[0].start, named[-1].end) == pytest.approx((times[first], times[end]), abs=1)
    kinds = {"different"} if n_missing == n_added else set()
    kinds = kinds or {*["untranscribed"] * bool(n_missing), *["unspoken"] * bool(n_added)}
    assert {m.kind for m in named} >= kinds


def test_a_passage_that_is_quoted_before_its_turn_does_not_draw_the_rest_after_it(aligner):
    random = np.random.default_rng(0)
    words = random_words(random, 900)
    scores, starts = scores_of(random, words[700:760] + words)
    result = aligner.align_scores(scores, words)
    assert [word.start for word in result.words] == pytest.approx(starts[60:], abs=0.5)
    assert result.mismatches[0].kind == "untranscribed"


def test_of_equal_passages_the_nearest_is_taken(aligner):
    random = np.random.default_rng(1)
    verse, extra = random_words(random, 150), random_words(random, 100)
    scores, starts = scores_of(random, verse * 6)
    words = aligner.align_scores(scores, verse + verse[:50] + extra + verse[50:] + verse * 4).words
    errors = np.array([word.start for word in words[:200] + words[300:]]) - starts
    assert (abs(errors) > 0.5).sum() <= 1


def test_a_repeat_that_has_the_missing_words_does_not_draw_the_rest_after_it(aligner):
    random = np.random.default_rng(2)
    said = random_words(random, 150) * 12
    scores, starts = scores_of(random, said)
    kept = [n for n in range(len(said)) if not 100 <= n % 190 < 120]
    words = aligner.align_scores(scores, [said[n] for n in kept]).words
    assert (abs(np.take(starts, kept) - [word.start for word in words]) > 0.5).sum() <= 3


def test_a_repeated_letter_needs_a_blank(aligner):
    def confidence(tokens):
        scores = 20 * np.eye(len(NAMES))[[NAMES.index(token) for token in tokens]]
        return aligner.align_scores(scores, "too").confidence

    assert confidence(["t", "o", "<pad>", "o"]) > 0.99 > confidence(["t", "o", "o", "o"])


@pytest.mark.parametrize("pieces", [["▁The", "▁cat", "s", "."], ["▁", "t", "he", "▁c", "at", "s"]])
def test_word_pieces_may_divide_a_word_in_any_way_and_in_any_case(pieces):
    names = ["<blk>", "▁", "▁The", "▁the", "▁cat", "▁c", "at", "he", ".", *"thecas"]
    scores = 20 * np.eye(len(names))[[n for p in pieces for n in (0, names.index(p), 0)]]
    aligner = wfstfeat.Aligner(tokens=names, frame_shift=0.04)
    result = aligner.align_scores(scores, "THE cats.")
    assert (result.text, result.mismatches) == ("THE cats", ())
    assert result.confidence > 0.95
    tokens = aligner.align_scores(scores, "THE cats.", phones=True).text.split()
    assert tokens == [piece for piece in pieces if piece not in "▁."]
