"""Estimates against the textbook's formulas in dictionaries, and costs against KenLM."""

import json
import math
from collections import Counter
from functools import cache
from itertools import product

import numpy as np
import pytest

from tests.oracles import ngram_cost, paths, random_lattice, random_ngrams
from tests.support import refusal, run, write
from wfstfeat.formats.language.arpa import read_arpa, write_arpa
from wfstfeat.ngram.estimation import estimate
from wfstfeat.ngram.model import open_language_model
from wfstfeat.ngram.perplexity import perplexity
from wfstfeat.ngram.pruning import prune
from wfstfeat.ngram.text import Text
from wfstfeat.rescoring.symbolic import ngram_stream


def sentences(seed, count, n_words):
    random = np.random.default_rng(seed)
    words = ["a", "b", *(f"w{i}" for i in range(n_words))]
    ranks = (random.zipf(1.3, random.integers(1, 9)) for _ in range(count))
    return [[words[rank % len(words)] for rank in np.cumsum(each) // 2] for each in ranks]


def entries_of(table):
    return {
        tuple(table.vocabulary[w] for w in words): (-cost / math.log(10), -backoff / math.log(10))
        for ngrams in table.orders
        for words, cost, backoff in zip(*vars(ngrams).values(), strict=True)
    }


def probability(entries, history, word):
    if (*history, word) in entries:
        return 10 ** entries[(*history, word)][0]
    return 10 ** entries.get(history, (0, 0))[1] * probability(entries, history[1:], word)


def textbook(corpus, order):
    """p(history, word), and which orders are Kneser-Ney."""
    padded = [("<s>", *words, "</s>") for words in corpus]
    raw = Counter(
        s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )
    del raw["<s>",]
    continued = Counter(ngram[1:] for ngram in raw)
    counts = {g: c if len(g) == order or g[0] == "<s>" else continued[g] for g, c in raw.items()}
    discounts = {}
    for length in range(1, order + 1):
        n = Counter(c for g, c in counts.items() if len(g) == length)
        if all(n[k] for k in (1, 2, 3, 4)):
            d = [k - (k + 1) * n[1] / (n[1] + 2 * n[2]) * n[k + 1] / n[k] for k in (1, 2, 3)]
            discounts |= {length: [0, *d]} if min(d) > 0 else {}

    @cache
    def after(history):
        return [c for g, c in counts.items() if g[:-1] == history]

    def p(history, word):
        lower = p(history[1:], word) if history else 1 / (len(after(())) + 1)
        seen, count = after(history), counts.get((*history, word), 0)
        if not seen:
            return lower
        if d := discounts.get(len(history) + 1):
            return (count - d[min(count, 3)] + sum(d[min(c, 3)] for c in seen) * lower) / sum(seen)
        return (count + len(seen) * lower) / (sum(seen) + len(seen))

    return p, set(discounts)


@pytest.mark.parametrize(
    ("count", "n_words", "order", "kneser_ney"),
    [(3, 2, 3, set()), (150, 150, 3, {1, 2, 3}), (100, 6, 4, {3, 4}), (50, 6, 1, set())],
)
def test_estimates_follow_the_formulas(count, n_words, order, kneser_ney):
    corpus = sentences(0, count, n_words)
    entries, (p, orders) = entries_of(estimate(Text.of(corpus, ""), order)), textbook(corpus, order)
    assert orders == kneser_ney
    for words in sentences(1, 30, n_words):
        known = ["<s>", *(word if (word,) in entries else "<unk>" for word in words), "</s>"]
        for i in range(1, len(known)):
            history = tuple(known[max(0, i - order + 1) : i])
            assert probability(entries, history, known[i]) == pytest.approx(p(history, known[i]))


@pytest.mark.parametrize("threshold", [0, 1e-4, 1e-3, 1])
def test_every_history_sums_to_one_even_after_pruning(threshold):
    table = estimate(Text.of(sentences(0, 200, 5), ""), 3)
    entries = entries_of(prune(table, threshold) if threshold else table)
    assert (len(entries) < len(entries_of(table))) == bool(threshold)
    for history in product(table.vocabulary, repeat=2):
        assert sum(probability(entries, history, w) for w in table.vocabulary) == pytest.approx(1)


def test_pruning_drops_the_bigrams_that_change_the_entropy_least():
    table = estimate(Text.of(sentences(0, 200, 5), ""), 2)
    entries, words = entries_of(table), table.vocabulary

    def loss(history, dropped):
        old = {w: probability(entries, (history,), w) for w in words if w != "<s>"}
        backing = [w for w in old if w == dropped or (history, w) not in entries]
        scale = sum(old[w] for w in backing) / sum(probability(entries, (), w) for w in backing)
        change = sum(
            old[w] * math.log(old[w] / scale / probability(entries, (), w)) for w in backing
        )
        return math.expm1(probability(entries, (), history.replace("<s>", "</s>")) * change)

    expected = {ngram for ngram in entries if len(ngram) == 1 or loss(*ngram) >= 1e-3}
    assert set(entries_of(prune(table, 1e-3))) == expected != set(entries)


@pytest.mark.parametrize(("order", "threshold"), [(2, 0), (3, 0), (4, 0), (4, 3e-4)])
def test_kenlm_reads_our_models_and_finds_the_same_costs(order, threshold, tmp_path):
    kenlm = pytest.importorskip("kenlm")
    path, table = tmp_path / "lm.arpa", estimate(Text.of(sentences(0, 300, 9), ""), order)
    write_arpa(path, prune(table, threshold) if threshold else table)
    peer, held_out = kenlm.Model(str(path)), sentences(1, 40, 12)
    scores = [entry for words in held_out for entry in peer.full_scores(" ".join(words))]
    known = [log10 for log10, _, is_unknown in scores if not is_unknown]
    found = perplexity(open_language_model(path), Text.of(held_out, ""))
    assert found.perplexity == pytest.approx(10 ** -np.mean(known), rel=1e-3)
    assert found.unknown_words == len(scores) - len(known) > 0

    lattice = random_lattice(np.random.default_rng(order))  # its word c is unknown
    lattice, costs = ngram_stream(path, lattice.schema, None)(lattice)
    for arcs in map(np.array, paths(lattice)):
        expected = -math.log(10) * peer.score(lattice.hypothesis(arcs).text)
        assert costs[arcs].sum() == pytest.approx(expected, abs=1e-4)


def test_the_command_finds_ids_limits_words_and_measures(tmp_path):
    plain = write(tmp_path / "plain", "a b a\nb a rare\n")
    keyed = write(tmp_path / "keyed", "u2 b a rare\nu1 a b a\n")
    assert run("lm", plain) == run("lm", keyed) != run("lm", keyed, "--no-ids")
    listed = write(tmp_path / "metadata.csv", "u1|a b\nu2|b a\n")
    assert "prepare list" in refusal("lm", listed)
    assert "u1|a" in run("lm", listed, "--no-ids")
    run("lm", plain, "--max-words=2", "-o", tmp_path / "lm.gz")
    table = read_arpa(tmp_path / "lm.gz")
    assert table.vocabulary == ("<unk>", "<s>", "</s>", "a", "b")
    test = write(tmp_path / "test", "A B\n")
    found = json.loads(run("lm", tmp_path / "lm.gz", "--perplexity", test, "--json"))
    expected = math.exp(ngram_cost(entries_of(table), 3, ["a", "b"]) / 3)
    assert found["perplexity"] == pytest.approx(expected, abs=1e-3)
    assert "has no words" in refusal("lm", write(tmp_path / "empty", "\n"))


@pytest.mark.parametrize("seed", range(10))
def test_pruning_survives_models_with_missing_histories_and_bad_sums(seed, tmp_path):
    entries, text = random_ngrams(np.random.default_rng(seed), ["a", "b", "c"], 4)
    write_arpa(tmp_path / "pruned", prune(read_arpa(write(tmp_path / "lm", text)), 0.05))
    kept = entries_of(read_arpa(tmp_path / "pruned"))
    assert len(kept) < len(entries)
    assert all(kept[ngram][0] == pytest.approx(entries[ngram][0]) for ngram in kept)


def test_a_vocabulary_adds_words_and_the_unigrams_still_sum_to_one(tmp_path):
    text, words = write(tmp_path / "text", "a b\nb\n"), write(tmp_path / "words", "A x\nc(2) y\n")
    lines = run("lm", text, "--order=1", "--vocabulary", words).splitlines()
    shares = {f[1]: 10 ** float(f[0]) for line in lines if len(f := line.split("\t")) > 1}
    assert set(shares) == {"<s>", "</s>", "<unk>", "a", "b", "c"}
    assert sum(shares.values()) == pytest.approx(1, abs=1e-4)
    assert 0 < shares["c"] < shares["a"]
