import numpy as np
import pytest

from tests.oracles import ngram_cost, random_ngrams
from tests.support import write
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.ngram.automaton import BackoffAutomaton


def walk(model, words):
    state, cost = model.start, model.start_cost
    for word in map(model.word_id, [*words, "</s>"]):
        while not len(arcs := np.flatnonzero((model.sources == state) & (model.words == word))):
            state, cost = model.backoff_targets[state], cost + model.backoff_costs[state]
        state, cost = model.targets[arcs[0]], cost + model.costs[arcs[0]]
    return cost


@pytest.mark.parametrize("seed", range(20))
def test_costs_follow_the_definition_of_back_off(seed, tmp_path):
    random, order, words = np.random.default_rng(seed), seed % 5 + 1, ["a", "b", "c"]
    entries, text = random_ngrams(random, words, order)
    model = BackoffAutomaton.from_table(read_arpa(write(tmp_path / "lm", text)))
    for length in list(range(8)) * 5:
        sentence = [str(word) for word in random.choice(words, length)]
        assert walk(model, sentence) == pytest.approx(ngram_cost(entries, order, sentence))
