import numpy as np
import pytest

from tests.oracles import ngram_cost, random_ngrams
from tests.support import write
from wfstfeat._ext.ngram import Walker
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.ngram.automaton import BackoffAutomaton
from wfstfeat.ngram.model import open_language_model


def ragged_arpa(random, order, words=("<s>", "</s>", "a", "b", "c")):
    """Unsorted, with duplicates, and with any history, suffix, unigram or back-off missing."""
    lines = ["\\data\\", "ngram 1=1"]
    for n in range(1, order + 1):
        lines.append(f"\\{n}-grams:")
        for _ in range(random.integers(n == 1, 12 * n)):
            backoff = f"{random.uniform(-1, 0.3):.4f}" if random.random() < 0.6 else ""
            lines.append(f"{-random.random():.4f} {' '.join(random.choice(words, n))} {backoff}")
    return "\n".join([*lines, "\\end\\"])


def slow_step(automaton, state, word):
    cost = 0
    while not len(arcs := np.flatnonzero((automaton.sources == state) & (automaton.words == word))):
        if state == 0:
            return cost + (np.inf if word >= 0 else 0), 0
        state, cost = automaton.backoff_targets[state], cost + automaton.backoff_costs[state]
    return cost + automaton.costs[arcs[0]], automaton.targets[arcs[0]]


@pytest.mark.parametrize("seed", range(60))
def test_the_store_is_the_same_automaton_as_its_slow_twin(seed, tmp_path):
    path = write(tmp_path / "lm", ragged_arpa(np.random.default_rng(seed), seed % 5 + 1))
    model, slow = open_language_model(path), BackoffAutomaton.from_table(read_arpa(path))
    assert model.vocabulary == slow.vocabulary
    walker, end_costs = Walker(model.reader()), slow.end_costs()
    twins, waiting = {0: 0}, [0]

    def check(ours, theirs):
        assert ours[0] == pytest.approx(theirs[0], abs=1e-5)
        if ours[0] < np.inf:
            waiting.extend({ours[1]} - twins.keys())
            assert twins.setdefault(ours[1], theirs[1]) == theirs[1]

    check(walker.start(), (slow.start_cost, slow.start))
    for state in waiting:
        twin = twins[state]
        assert walker.end_cost(state) == pytest.approx(end_costs[twin], abs=1e-5)
        for word in range(-1, len(model.vocabulary)):
            check(walker.step(state, word), slow_step(slow, twin, word))
        if state:
            words, costs, back_off = walker.successors(state)
            check(back_off, (slow.backoff_costs[twin], slow.backoff_targets[twin]))
            assert words[costs < np.inf].tolist() == slow.words[slow.sources == twin].tolist()
            assert costs[costs < np.inf] == pytest.approx(
                slow.costs[slow.sources == twin], abs=1e-5
            )
    assert len(set(twins.values())) == len(twins)


@pytest.mark.parametrize("seed", range(10))
def test_costs_follow_the_definition_of_back_off(seed, tmp_path):
    random, order, words = np.random.default_rng(seed), seed % 5 + 1, ["a", "b", "c"]
    entries, text = random_ngrams(random, words, order)
    model = open_language_model(write(tmp_path / "lm", text))
    walker = Walker(model.reader())
    for length in range(8):
        sentence = [str(word) for word in random.choice(words, length)]
        total, state = walker.start()
        for word in sentence:
            cost, state = walker.step(state, model.vocabulary.index(word))
            total += cost
        expected = ngram_cost(entries, order, sentence)
        assert total + walker.end_cost(state) == pytest.approx(expected, abs=1e-4)
