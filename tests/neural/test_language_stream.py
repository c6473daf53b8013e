"""A neural language model as a stream, against transformers reading each sentence whole."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import wfstfeat
from tests.networks import neural_packages, save_language_model
from tests.oracles import random_lattice
from tests.support import run, write
from wfstfeat import WfstfeatError
from wfstfeat.formats.transcripts.hypotheses import Origin
from wfstfeat.lattice.archive import write_lattices
from wfstfeat.lattice.lattice import end_to_end
from wfstfeat.lattice.operations import n_best
from wfstfeat.neural.files import NetworkFiles


def sentence_costs(folder, sentences, has_prompt=True):
    from wfstfeat.neural.language import TRANSCRIPT_PROMPT

    torch, transformers = neural_packages()
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForCausalLM.from_pretrained(folder)
    prompt = tokenizer.encode("<|end|>" + TRANSCRIPT_PROMPT * has_prompt)
    ends, costs = tokenizer.encode("<|end|>.?!\n"), []
    for sentence in sentences:
        tokens = tokenizer.encode(sentence)
        with torch.no_grad():
            logs = (
                model(torch.tensor([prompt + tokens])).logits[0, len(prompt) - 1 :].log_softmax(1)
            )
        costs.append(-float(logs[range(len(tokens)), tokens].sum() + logs[-1, ends].logsumexp(0)))
    return costs


def lattice_of(words, seed=0, **size):
    lattice = random_lattice(np.random.default_rng(seed), **size)
    return replace(lattice, schema=replace(lattice.schema, words=("<eps>", *words)))


def rescored(folder, lattice, **options):
    rescorer = wfstfeat.Rescorer({"nlm": folder}, **options)
    return rescorer.rescore(wfstfeat.Lattice(lattice)).lattice


@pytest.mark.parametrize(
    ("kind", "shape", "shares"),
    [
        ("Llama", {}, True),
        ("GPT2", {}, True),
        ("Qwen2", {"num_key_value_heads": 1}, True),
        ("Bloom", {}, False),
        ("Mamba", {}, False),
    ],
)
def test_every_short_sentence_has_its_exact_cost(kind, shape, shares, tmp_path, monkeypatch):
    folder = save_language_model(tmp_path, kind, **shape)
    from wfstfeat.neural.language import NeuralLanguageModel

    monkeypatch.setattr("wfstfeat.neural.token_tree._NODES_AT_ONCE", 7)
    lattice = lattice_of(["CAT", "ZÖRB", "IT'S"], n_nodes=4, n_arcs=11)
    found = rescored(folder, lattice).nbest(99)
    assert [one.text for one in found] == [one.text for one in wfstfeat.Lattice(lattice).nbest(99)]
    expected = sentence_costs(folder, [one.text.lower() for one in found])
    assert [one.costs["nlm"] for one in found] == pytest.approx(expected, abs=2e-3)
    model = pickle.loads(pickle.dumps(NeuralLanguageModel(NetworkFiles(folder))))
    model.costs([0], [""], [0])
    assert model._runners[False].shares_prefixes == shares


def test_the_best_path_of_a_long_sentence_has_its_exact_cost(neural_lm):
    lattice = lattice_of(["cat", "bat", "abba"], n_nodes=30, n_arcs=30)
    best = rescored(neural_lm, end_to_end([lattice, lattice])).best()
    assert len(best.words) > 20
    assert [best.costs["nlm"]] == pytest.approx(sentence_costs(neural_lm, [best.text]), abs=2e-3)


def test_text_with_capitals_is_read_as_it_is_and_markers_are_not_read(neural_lm):
    lattice = lattice_of(["Cat", "bat,", "<|end|>"], n_nodes=4, n_arcs=14)
    found = rescored(neural_lm, lattice).nbest(99)
    texts = [" ".join(one.text.replace("<|end|>", "").split()) for one in found]
    expected = sentence_costs(neural_lm, texts, has_prompt=False)
    assert [one.costs["nlm"] for one in found] == pytest.approx(expected, abs=2e-3)


def test_a_long_recording_is_read_as_several_sentences(tmp_path):
    folder = save_language_model(tmp_path, "GPT2", n_positions=600)
    whole = end_to_end([lattice_of(["cat", "bat", "at"], seed) for seed in range(500)])
    assert len(whole.best().words) > 600
    result = rescored(folder, whole, paths=5)._paths
    result.check()
    assert result.best().words == whole.best().words
    assert len(n_best(result, 100)) == 100
    with pytest.raises(WfstfeatError, match="reads 600 tokens at most"):
        rescored(folder, replace(whole, schema=replace(whole.schema, frame_shift=0.001)))


def test_the_column_is_stored_and_tuned(neural_lm, tmp_path):
    lattices = [lattice_of(["cat", "bat", "at"], seed) for seed in range(20)]
    first, stored = tmp_path / "first.lat", tmp_path / "nlm.lat"
    with write_lattices(first, lattices[0].schema) as store:
        for number, lattice in enumerate(lattices):
            store(replace(lattice, origin=Origin(f"u{number}", "r")))
    printed = run("rescore", first, f"--stream=nlm=hf:{neural_lm}", "--lattices", stored, "-j2")
    assert printed == run("rescore", first)
    favourites = write(tmp_path / "text", run("rescore", stored, "--weights=nlm=3"))
    assert favourites.read_text() != printed
    weights = wfstfeat.tune(stored, favourites)
    assert weights["nlm"] > 0


def test_models_of_other_kinds(tmp_path):
    neural_packages()
    write(tmp_path / "config.json", '{"model_type": "bert", "architectures": ["BertForMaskedLM"]}')
    with pytest.raises(
        WfstfeatError, match="is a BertForMaskedLM; give a CTC network, or a causal"
    ):
        rescored(tmp_path, lattice_of("abc"))
