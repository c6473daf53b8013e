"""`decode --lm` and `decode --tokens`, as users run them."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import (
    CORPORA,
    EXAMPLE,
    EXAMPLE_WORDS,
    SHARED,
    attempt,
    available,
    refusal,
    run,
    write,
)

TOKENS = ["<pad>", "<s>", "</s>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
SENTENCES = "the cat sat\nthe cat ran\na bat sat\nthe bat saw a cat\nwe saw the cat\n"


def logits(text, tokens=TOKENS, sureness=14):
    """A blank follows each token. `C~K` is a frame in which C is a little likelier than K."""
    rows = []
    for item in text.split():
        first, _, second = item.partition("~")
        rows += [np.zeros(len(tokens)), sureness * np.eye(len(tokens))[0]]
        rows[-2][tokens.index(second or first)] = sureness - 1
        rows[-2][tokens.index(first)] = sureness
    return np.array(rows, np.float32)


def spelt(words):
    return logits(" ".join(words.replace(" ", "|")))


UNSURE = logits("T H E | K~C A T | S A T")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("composed")
    write(folder / "vocab.json", json.dumps({name: n for n, name in enumerate(TOKENS)}))
    run("lm", write(folder / "text", SENTENCES), "-o", folder / "lm.arpa")
    run("lm", folder / "lm.arpa", "--compile", "-o", folder / "lm.ngram")
    scores = {
        "u1": UNSURE,
        "u2": spelt("WE SAW ZORBLAT"),
        "u3": spelt("QUUX RAN"),
        "u4": UNSURE[1:2],
    }
    np.savez(folder / "scores.npz", **scores)
    return folder


def decode(files, *options):
    return ("decode", "--tokens", files / "vocab.json", files / "scores.npz", *options)


@pytest.fixture(scope="module")
def recognizer(files):
    return wfstfeat.Recognizer(tokens=files / "vocab.json", lm=files / "lm.ngram")


EXPECTED = "u1 the cat sat\nu2 we saw zorblat\nu3 quux ran\nu4\n"


def test_the_model_corrects_unsure_letters_and_leaves_clear_names(files, recognizer):
    assert run(*decode(files)) == "u1 THE KAT SAT\nu2 WE SAW ZORBLAT\nu3 QUUX RAN\nu4\n"
    for name in ("lm.arpa", "lm.ngram"):
        assert run(*decode(files, "--lm", files / name)) == EXPECTED
    results = recognizer.decode_all(files / "scores.npz", jobs=2)
    assert "".join(f"{r.id} {r.text}".strip() + "\n" for r in results) == EXPECTED
    closed = run(*decode(files, "--lm", files / "lm.arpa", "--closed-vocabulary", "--beam=100"))
    assert set(closed.split()) <= {*SENTENCES.split(), "u1", "u2", "u3", "u4"}


def test_a_word_lasts_from_its_first_token_to_its_last(files):
    lines = run(*decode(files, "--lm", files / "lm.ngram", "--format=ctm")).splitlines()
    assert [line.rsplit(maxsplit=1)[0] for line in lines[3:6]] == [
        "u2 1 0.000 0.060 we",
        "u2 1 0.120 0.100 saw",
        "u2 1 0.280 0.260 zorblat",
    ]


def test_it_needs_no_pynini(files):
    arguments = [str(part) for part in decode(files, "--lm", files / "lm.arpa")]
    code = "import sys; sys.modules['pynini'] = sys.modules['pywrapfst'] = None\n"
    code += "sys.modules['kaldifst'] = None\n"
    code += "from wfstfeat.cli.main import main; main()"
    assert subprocess.check_output([sys.executable, "-c", code, *arguments], text=True) == EXPECTED


def test_lattices_with_spelt_words_are_like_any_others(files, tmp_path):
    options = ("--lm", files / "lm.ngram", "--beam=14", "--lattice-beam=10", "--lattices")
    run(*decode(files, *options, whole := tmp_path / "whole.lat"))
    assert run("rescore", whole) == EXPECTED
    shards = [tmp_path / f"{n}.lat" for n in (1, 2)]
    for number, shard in enumerate(shards, 1):
        run(*decode(files, *options, shard, f"--shard={number}/2"))
    run("lattice", "merge", *shards, "-o", tmp_path / "merged.lat")
    assert (tmp_path / "merged.lat").read_bytes() == whole.read_bytes()
    assert "u1-2 the kat sat\n" in run("lattice", "nbest", whole)

    again = run("rescore", whole, "--stream", f"again={files / 'lm.ngram'}", "--format=json")
    for costs in (json.loads(line)["costs"] for line in again.splitlines()):
        assert costs["again"] == pytest.approx(costs["lm"], abs=1e-3)
    reference = write(tmp_path / "text", EXPECTED.replace("the cat", "the kat"))
    run("tune", whole, "--ref", reference, "-o", tmp_path / "w.toml")
    tuned = run(*decode(files, "--lm", files / "lm.ngram", "--weights", tmp_path / "w.toml"))
    assert tuned == reference.read_text()
    run("lattice", "convert", whole, "--format=slf", "-o", tmp_path / "slf")
    assert run("rescore", tmp_path / "slf") == EXPECTED


def test_a_model_without_unk_still_spells_names(files, tmp_path):
    lines = (files / "lm.arpa").read_text().splitlines(keepends=True)
    lm = write(tmp_path / "lm", "".join(line for line in lines if "<unk>" not in line))
    assert run(*decode(files, "--lm", lm, "--lattices", tmp_path / "lat")) == EXPECTED
    assert run("rescore", tmp_path / "lat", "--stream", f"lm={lm}") == EXPECTED


def test_a_new_model_brings_its_own_costs_for_unknown_words(files, recognizer, tmp_path):
    run("lm", write(tmp_path / "text", "we saw zorblat\n"), "-o", lm := tmp_path / "lm")
    rescorer, scores = wfstfeat.Rescorer({"lm": lm}), spelt("THE CAT SAW ZORBLAT")
    rescored = rescorer.rescore(recognizer.decode_scores(scores))
    direct = wfstfeat.Recognizer(tokens=TOKENS, lm=lm).decode_scores(scores)
    assert (rescored.text, direct.costs["unknown"]) == (direct.text, 2)
    assert rescored.costs == pytest.approx(direct.costs, abs=1e-3)
    assert rescored.lattice.weights == direct.lattice.weights


@pytest.mark.parametrize("padding", [0, -100])
def test_padded_rows_are_blanks_and_flat_scores_stay_bounded(recognizer, padding):
    plain = wfstfeat.Recognizer(tokens={name: n for n, name in enumerate(TOKENS)})
    padded = np.vstack([spelt("A CAT")[:-1], np.full((30, len(TOKENS)), padding)])
    tied = np.zeros((100, len(TOKENS)))
    tied[:, 1] = -1
    for one in (plain, recognizer):
        result = one.decode_scores(padded)
        assert (result.text.lower(), result.words[-1].end) == ("a cat", 0.18)
        assert len(one.decode_scores(tied).lattice.nbest(3)) == 3


def test_case_and_apostrophes_are_reconciled(tmp_path):
    text = "DIE STRASSE\nGEHT\N{RIGHT SINGLE QUOTATION MARK}S\n"
    run("lm", write(tmp_path / "text", text), "-o", tmp_path / "lm")
    tokens = ["_", "|", *"adeghiorstß'"]
    result = wfstfeat.Recognizer(tokens=tokens, lm=tmp_path / "lm").decode_scores(
        logits(" ".join("die|straße|geht's|groß"), tokens)
    )
    assert (result.text.split(), result.costs["unknown"]) == ([*text.split(), "GROSS"], 1)


def test_a_list_alone_can_be_the_vocabulary():
    options = {"closed_vocabulary": True, "boost": ["Cat", "Bat"], "beam": 50}
    assert wfstfeat.Recognizer(tokens=TOKENS, **options).decode_scores(spelt("CAP")).text == "Cat"


def test_results_with_and_without_boosts_are_tuned_together(recognizer):
    results = [recognizer.decode_scores(UNSURE, boost=boost) for boost in (None, {"kat": 4})]
    assert results[1].text == "the kat sat"
    weights = wfstfeat.tune(results, ["the cat sat"] * 2)
    assert wfstfeat.Rescorer(weights=weights).rescore(results[1]).text == "the cat sat"


def test_boosts_for_one_call_add_words(files, recognizer, tmp_path):
    scores = spelt("WE SAW ZORBLAT")
    scores[16, TOKENS.index("A")] = 10
    assert recognizer.decode_scores(scores, boost=["Zarblat"]).text == "we saw Zarblat"
    assert recognizer.decode_scores(scores, boost={"Zarblat": -3}).text == "we saw zorblat"
    assert recognizer.decode_scores(scores).text == "we saw zorblat"
    np.save(tmp_path / "u.npy", scores)
    names = write(tmp_path / "names.txt", "saw Zarblat\nŁódź\n")
    command = ("decode", "--tokens", files / "vocab.json", tmp_path / "u.npy", "--boost", names)
    assert run(*command) == "u WE saw Zarblat\n"
    result = attempt(*command, "--lm", files / "lm.arpa", "--closed-vocabulary")
    assert result.stdout == "u we saw Zarblat\n"
    assert "lines have no effect: Łódź" in result.stderr


def test_any_way_to_cut_a_word_into_pieces_spells_it(files, tmp_path):
    pieces = ["<blk>", "<unk>", "▁", "▁the", "▁sat", "▁s", "▁c", "at", "a", "t", "z"]
    tokens = write(tmp_path / "tokens.txt", "\n".join(pieces))
    recognizer = wfstfeat.Recognizer(tokens=tokens, lm=files / "lm.arpa")
    result = recognizer.decode_scores(logits("▁the ▁c a t ▁s at ▁ z at", pieces))
    assert (result.text, result.costs["unknown"]) == ("the cat sat zat", 1)


def test_a_stream_of_scores_and_a_long_matrix(recognizer):
    sentence = np.vstack([spelt("WE SAW ZORBLAT "), np.tile(UNSURE[1], (70, 1))])
    stream, results, partials = recognizer.stream(), [], set()
    for block in np.array_split(np.tile(sentence, (3, 1)), 100):
        results += stream.feed(block)
        partials.add(stream.partial())
    assert [result.text for result in results + stream.finish()] == ["we saw zorblat"] * 3
    assert "we saw" in partials
    long = recognizer.decode_scores(np.vstack([np.tile(sentence, (40, 1)), spelt("QUUX")]))
    assert long.text == "we saw zorblat " * 40 + "quux"
    assert (long.words[-1].start, long.lattice.best().text) == (80, long.text)


def test_threads_and_pickles_give_the_same_results(recognizer):
    random = np.random.default_rng(0)
    scores = [UNSURE + random.normal(0, 4, UNSURE.shape) for _ in range(40)]
    expected = [recognizer.decode_scores(matrix) for matrix in scores]
    assert len({result.text for result in expected}) > 5
    twin = pickle.loads(pickle.dumps(recognizer))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(twin.decode_scores, scores[::-1])) == expected[::-1]


@pytest.mark.parametrize(
    ("sentences", "message"),
    [
        ("猫 が 座る\n猫 が 走る\n", "4 of its 4 words cannot be spelt in the tokens"),
        ("▁the ▁c at\n", "is a model of word pieces"),
    ],
)
def test_a_model_that_does_not_suit_the_tokens(files, tmp_path, sentences, message):
    run("lm", write(tmp_path / "text", sentences), "-o", tmp_path / "lm")
    assert message in refusal(*decode(files, "--lm", tmp_path / "lm"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--graph=g"], "--graph and --tokens exclude each other"),
        (["--closed-vocabulary"], "a closed vocabulary needs words"),
        ([EXAMPLE], "is for a CTC network; give its scores"),
        (["--lm", EXAMPLE], "is no language model"),
    ],
)
def test_options_that_do_not_fit(files, options, message):
    assert message in refusal(*decode(files, *options))


@pytest.mark.parametrize("name", ["probing-bigram.bin", "trie-trigram.bin"])
def test_kenlm_files_decode_as_their_ngrams_do(files, name, tmp_path):
    kenlm = available(SHARED / "formats" / "kenlm" / name)
    run("lm", kenlm, "--compile", "-o", tmp_path / "lm")
    scores = logits("T H E | G H O S T | O F | K~C H R I S T M A S")
    for options, speech in (({"tokens": files / "vocab.json"}, None), ({"beam": 16}, EXAMPLE)):
        both = [wfstfeat.Recognizer(lm=lm, **options) for lm in (kenlm, tmp_path / "lm")]
        theirs, ours = (one.decode(speech) if speech else one.decode_scores(scores) for one in both)
        assert theirs.text == ours.text
        assert theirs.costs == pytest.approx(ours.costs, abs=0.01)
        assert speech or ours.text.lower() == "the ghost of christmas"


def test_real_scores_without_a_model_give_the_greedy_words():
    folder = available(CORPORA / "commonvoice" / "dev")
    columns = json.loads((folder / "vocab.json").read_text())
    letters, lines = sorted(columns, key=columns.get), []
    for key, scores in np.load(folder / "wav2vec2.npz").items():
        best = scores.argmax(axis=1)
        text = "".join(letters[n] for n in best[np.diff(best, prepend=-1) != 0] if n > 3)
        lines.append(" ".join([key, *text.replace("|", " ").split()]))
    found = run("decode", "--tokens", folder / "vocab.json", folder / "wav2vec2.npz").splitlines()
    assert sum(a != b for a, b in zip(found, lines, strict=True)) <= 2  # 16-bit scores have ties


def test_an_hmm_finds_the_words_and_times_of_its_static_graph(tones, tmp_path):
    run("lm", tones.train, "-o", lm := tmp_path / "lm")
    system = ("--model", tones.model, "--lexicon", tones.lexicon, "--lm", lm)
    run("graph", *system, "-o", tmp_path / "graph")
    options = (tones.test, "--format=ctm", "--lattice-beam=0")
    static = run("decode", "--model", tones.model, "--graph", tmp_path / "graph", *options)
    assert run("decode", *system, *options) == run("decode", *system, *options, "-j2") == static


def test_new_words_for_an_hmm(tones, tmp_path):
    text = (tones.train / "text").read_text().replace(" mast", "")
    run("lm", write(tmp_path / "text", text), "--ids", "-o", lm := tmp_path / "lm")
    truth = (tones.test / "text").read_text()
    command = ("decode", "--model", tones.model, "--lexicon", tones.lexicon, "--lm", lm, tones.test)
    assert "mast" in truth
    assert "mast" not in run(*command)
    assert run(*command, "--boost", write(tmp_path / "names", "mast\n")) == truth
    renamed = truth.replace("mast", "Zork")
    assert run(*command, "--boost", write(tmp_path / "names", "Zork /M AA S T/ :4\n")) == renamed
    again = write(tmp_path / "names", "see /M AA S T/ :0\n")
    assert run(*command, "--boost", again) == truth.replace("mast", "see")
    extra = ("--pronunciations", write(tmp_path / "extra.dic", "zork M AA S T\n"))
    assert run(*command, "--boost", write(tmp_path / "names", "Zork\n"), *extra) == renamed
    assert "have no effect: Zork" in attempt(*command, "--boost", tmp_path / "names").stderr


def test_the_built_in_model_guesses_a_new_word_whole_or_streaming(tmp_path):
    run("lm", write(tmp_path / "text", "enter four two\nnine five\n"), "-o", tmp_path / "lm")
    recognizer = pickle.loads(pickle.dumps(wfstfeat.Recognizer(lm=tmp_path / "lm")))
    assert "seven" not in recognizer.decode(EXAMPLE).text
    assert recognizer.decode(EXAMPLE, boost=["seven"]).text == EXAMPLE_WORDS.lower()
    stream = recognizer.stream(16000, boost=["seven"])
    results = [one for chunk in soundfile.blocks(EXAMPLE, 800) for one in stream.feed(chunk)]
    assert [result.text for result in results + stream.finish()] == [EXAMPLE_WORDS.lower()]
