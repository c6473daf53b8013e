"""Each kind of vocabulary that networks have, decoded directly and through a stored graph."""

import pickle
import unicodedata

import numpy as np
import pytest

import wfstfeat
from tests.support import SHARED, attempt, available, refusal, run, write
from wfstfeat.formats.language.tokens import SpelledLexicon, with_blank

LETTERS = ["<pad>", "|", *"abcdefghijklmnopqrstuvwxyz'"]
BYTES = [f"<0x{byte:02X}>" for byte in range(256)]
SENTENCES = "the cat sat\na bat ran\nthe bat saw a cat\n"


def logits(names, said, width=None):
    """The first column wins after each token. In `k~c`, k is a little likelier than c."""
    rows = np.zeros((2 * len(said), width or len(names)), np.float32)
    rows[1::2, 0] = 14
    for row, item in zip(rows[::2], said, strict=True):
        for rank, name in enumerate([item] if item in names else item.split("~")):
            row[names.index(name)] = 14 - rank / 2
    return rows


def spelt(text, names=LETTERS, width=None):
    return logits(names, text.replace(" ", "|"), width)


def model_of(text, folder, order=2):
    run("lm", write(folder / "text", text), "--no-ids", "--order", order, "-o", folder / "lm")
    return folder / "lm"


def both_ways(tokens, lm, **options):
    """A recognizer that composes the model as it goes, and one with a graph from a file."""
    wfstfeat.build_graph(tokens=tokens, lm=lm, output=lm.with_name("graph"), **options)
    stored = wfstfeat.Recognizer(graph=lm.with_name("graph"))
    return wfstfeat.Recognizer(tokens=tokens, lm=lm, **options), stored


def texts(recognizers, scores):
    return [recognizer.decode_scores(scores).text for recognizer in recognizers]


def gpt2(text):
    """A text's bytes as GPT-2 names them."""
    plain = [*range(33, 127), *range(161, 173), *range(174, 256)]
    moved = [byte for byte in range(256) if byte not in plain]
    return "".join(chr(b if b in plain else 256 + moved.index(b)) for b in text.encode())


def icefall(text):
    stand_ins = [p for p in range(288, 423) if p not in (306, 307, 319, 320, 329, 383)]
    return "".join(chr(byte if byte < 127 else stand_ins[byte - 127]) for byte in text.encode())


def fallback(text):
    return " ".join(BYTES[byte] for byte in text.encode())


def decomposed(text):
    return " ".join(unicodedata.normalize("NFD", text))


# By kind: what the network says, its other tokens, and the words. The model knows those words.
KINDS = {
    "any pieces": ("▁ t h e ▁s at", "▁the ▁sat ▁t", "the sat"),
    "no mark on the first piece": ("the Ġc at", "Ġthe Ġcat", "the cat"),
    "later pieces marked": ("th ##e c ##a ##t", "the cat", "the cat"),
    "earlier pieces marked": ("th@@ e c@@ a@@ t", "the cat", "the cat"),
    "last pieces marked": ("th e</w> c at </w> a</w>", "the</w>", "the cat a"),
    "SentencePiece's mark as a suffix": ("th e▁ cat ▁ a▁", "c", "the cat a"),
    "wav2letter's pieces": ("_th e _ c at", "_cat", "the cat"),
    "cased pieces": ("▁The ▁C at", "▁the ▁cat ▁A", "the cat"),
    "a space in capitals": ("a <SPACE> b a", "", "a ba"),
    "byte fallback": (f"▁caf {fallback('é')} ▁ {fallback('ñu')}", " ".join(BYTES), "café ñu"),
    "a capital in bytes": (f"▁ {fallback('É')} t {fallback('é')}", "▁A ▁b", "été"),
    "bytes without spaces": (f"▁ {fallback('今日は')} ▁a", " ".join(BYTES), "今日 は a"),
    "Thai in bytes": (f"▁ {fallback('ไปกิน')}", "▁a", "ไป กิน"),
    "byte-level pieces": (f"caf {' '.join(gpt2('é'))} {gpt2(' niñ')} o", "Ġ Ċ", "café niño"),
    "icefall's bytes": (
        f"▁{icefall('д')} {' '.join(icefall('а'))} ▁ {icefall('нет')}",  # noqa: RUF001
        " ".join(icefall("".join(map(chr, range(0x410, 0x450))))),
        "да нет",
    ),
    "Japanese": ("今 日 は 天 気 | で す", "", "今日 は 天気 です"),
    "Latin within Japanese": ("新 i p a d を 買 う | o k | g o", "", "新 ipad を 買う ok go"),
    "Chinese and English pieces": ("我 用 ▁ph one 打", "▁", "我 用 phone 打"),
    "BERT's Chinese": ("今 天 好 ok ##ay", "##天", "今天 好 okay"),
    "Chinese alone": ("今 天 很 好", "", "今天 很 好"),
    "Thai": ("ไ ป ก ิ น | น ้ ำ", "", "ไป กิน น้ำ"),
    "Thai after NFKC": ("▁น ้ ํ า ด ี", "", "น้ำ ดี"),
    "jamo": (decomposed("안녕|하세요"), "", "안녕 하세요"),
    "keyboard jamo": (" ".join("ㅇㅏㄴㄴㅕㅇ|ㅎㅏㅅㅔㅇㅛ"), "", "안녕 하세요"),
    "syllables": ("안 녕 | 하", "", "안녕 하"),
    "accents as tokens": (decomposed("été|à"), "", "été à"),
    "tones as tokens": ("v i ê \u0323 t | n a m", "", "việt nam"),
    "Turkish": (" ".join("izmir|ılık|ışık|ilik"), "", "İzmir Ilık IŞIK ilik"),  # noqa: RUF001
    "Turkish capitals": (" ".join("ILIK|İLİK"), "Ş", "ılık ilik"),  # noqa: RUF001
    "a model in Turkish capitals": (" ".join("ilik|ılık"), "", "İLİK ILIK"),  # noqa: RUF001
    "Python's lower case": (" ".join("İzmir|bir".lower()), "", "İzmir bir"),
    "English among many letters": (" ".join("this|is"), "ı é ß ø ł ñ à č", "THIS IS"),  # noqa: RUF001
    "Greek capitals": (" ".join("ΟΔΟΣ|ΩΣ"), "", "οδος ως"),
}


def names_of(said, others):
    return list(dict.fromkeys(["<blk>", "<unk>", *said.split(), *others.split()]))


@pytest.mark.parametrize("kind", KINDS)
def test_known_words(kind, tmp_path):
    said, others, text = KINDS[kind]
    names, lm = names_of(said, others), model_of("\n".join(text.split()), tmp_path)
    direct, stored = (
        one.decode_scores(logits(names, said.split())) for one in both_ways(names, lm)
    )
    assert (direct.text, stored.text, direct.costs["unknown"]) == (text, text, 0)
    assert max(direct.costs["am"], stored.costs["am"]) < 0.1
    times = [[(word.start, word.end) for word in one.words] for one in (direct, stored)]
    assert times[0] == times[1]


@pytest.mark.parametrize("kind", KINDS)
def test_the_lexicon_spells_what_the_search_reads(kind, tmp_path):
    said, others, text = KINDS[kind]
    names, lm = names_of(said, others), model_of("\n".join(text.split()), tmp_path)
    tokens = with_blank(tmp_path, names, None)
    gap = [] if tokens.separator is None else [names[tokens.separator]]
    lexicon, recognizer = SpelledLexicon(tokens), wfstfeat.Recognizer(tokens=names, lm=lm)
    spelling = [n for w in text.split() for n in (*lexicon.pronunciations(w)[0].phones, *gap)]
    result = recognizer.decode_scores(logits(names, spelling))
    assert (result.text, result.costs["am"] < 0.1) == (text, True)


@pytest.mark.parametrize(
    ("kind", "known", "direct", "stored"),
    [
        ("any pieces", "sat", "the sat", "<unk> sat"),
        ("last pieces marked", "a", "the cat a", "<unk> <unk> a"),
        ("byte fallback", "ñu", "café ñu", "<unk> ñu"),
        ("byte-level pieces", "café", "café niño", "café <unk>"),
        ("bytes without spaces", "は a", "今 日 は a", "<unk> は a"),
        ("Japanese", "今日 です", "今日 は 天 気 です", "今日 <unk> です"),
        ("Thai", "ไป น้ำ", "ไป กิ น น้ำ", "ไป <unk> น้ำ"),
        ("jamo", "안녕", "안녕 하세요", "안녕 <unk>"),
        ("keyboard jamo", "하세요", "안녕 하세요", "<unk> 하세요"),
        ("a model in Turkish capitals", "ILIK", "İLİK ILIK", "<unk> ILIK"),
        ("Greek capitals", "ως", "οδος ως", "<unk> ως"),
    ],
)
def test_unknown_words(kind, known, direct, stored, tmp_path):
    said, others, _ = KINDS[kind]
    names = names_of(said, others)
    found = texts(both_ways(names, model_of(known, tmp_path)), logits(names, said.split()))
    assert found[0] == direct
    assert found[1].replace("<unk> <unk>", "<unk>") == stored.replace("<unk> <unk>", "<unk>")


def test_a_high_garbage_cost_closes_a_graphs_vocabulary(tmp_path):
    tokens, lm = write(tmp_path / "t", "\n".join(LETTERS)), model_of(SENTENCES, tmp_path)
    np.save(tmp_path / "u.npy", spelt("the cot sat"))
    for options, word in (([], "<unk>"), (["--garbage-cost=1000"], "cat")):
        run("graph", "--tokens", tokens, "--lm", lm, *options, "-o", tmp_path / "g")
        assert run("decode", "--graph", tmp_path / "g", tmp_path / "u.npy") == f"u the {word} sat\n"


def test_a_lexicon_and_a_grammar_need_no_separator_in_japanese(tmp_path):
    names = ["<s>", "<pad>", "|", *"きょうは"]
    lexicon = write(tmp_path / "lexicon", "今日 き ょ う |\nは は |\n")
    recognizers = both_ways(names, model_of("今日 は", tmp_path), lexicon=lexicon)
    grammar = write(tmp_path / "g.jsgf", "public <s> = きょう は;")
    recognizers += (wfstfeat.Recognizer(tokens=names, grammar=grammar),)
    assert texts(recognizers, logits(names, "きょうは")) == ["今日 は", "今日 は", "きょう は"]


PIECES = ["<blk>", "<unk>", "▁", "▁the", "▁c", "▁k", "at", "▁s", "▁a", "z", "o"]
SAID_PIECES = "▁the ▁k~▁c at ▁s at ▁ z o o"
LINES_OF_PIECES = "▁the ▁c at ▁s at\n▁a ▁c at ▁ z o\n"
SAID_LETTERS = "t h e | k~c a t | s a t | z o o |"


def coded(code):
    lines = (line.split() for line in LINES_OF_PIECES.splitlines())
    return "".join(" ".join(code(PIECES.index(p)) for p in line) + "\n" for line in lines)


def in_letters(space, ending=""):
    lines = SENTENCES.replace(" ", "|").splitlines()
    return "".join(f"{' '.join(line + ending)}\n" for line in lines).replace("|", space)


@pytest.mark.parametrize(
    ("names", "said", "text"),
    [
        (LETTERS, SAID_LETTERS, in_letters("|")),
        (LETTERS, SAID_LETTERS, in_letters("|", "|").upper()),
        (LETTERS, SAID_LETTERS, in_letters("<space>")),
        (PIECES, SAID_PIECES, in_letters("▁")),
        (PIECES, SAID_PIECES, LINES_OF_PIECES),
        (PIECES, SAID_PIECES, coded(lambda column: chr(100 + column))),
    ],
    ids=["letters", "fairseq", "espnet", "letters of pieces", "pieces", "nemo"],
)
def test_a_model_of_tokens_corrects_the_network_and_spells_any_word(names, said, text, tmp_path):
    scores = logits(names, said.split())
    assert wfstfeat.Recognizer(tokens=names).decode_scores(scores).text == "the kat sat zoo"
    recognizers = both_ways(names, model_of(text * 3, tmp_path, 3))
    recognizers += (pickle.loads(pickle.dumps(recognizers[1])),)
    assert texts(recognizers, scores) == ["the cat sat zoo"] * 3
    assert recognizers[0].decode_scores(scores, boost={"Kat": 9}).text == "the Kat sat zoo"


def test_a_model_of_tokens_with_a_lexicon_and_in_other_commands(tmp_path):
    lm, lexicon = model_of(in_letters("|"), tmp_path), write(tmp_path / "dic", "Cat c a t\nK k a t")
    recognizer = wfstfeat.Recognizer(tokens=LETTERS, lm=lm, lexicon=lexicon)
    assert recognizer.decode_scores(logits(LETTERS, ["k~c", "a", "t"])).text == "Cat"
    both_ways(LETTERS, lm)
    assert "any, by a model of tokens" in run("info", tmp_path / "graph")
    assert "no finite FST" in refusal("export-fst", tmp_path / "graph", "-o", tmp_path / "fst")


@pytest.mark.parametrize("name", ["nemo-1024.model", "nemo-1024.vocab", "nemo-1024.txt"])
def test_a_real_tokenizer_with_nemos_model_of_its_pieces(name, tmp_path):
    folder = available(SHARED / "formats" / "sentencepiece")
    library = pytest.importorskip("sentencepiece")
    encode = library.SentencePieceProcessor(model_file=str(folder / "nemo-1024.model")).encode
    text = "the quixotic cat sat"
    scores = np.zeros((2 * len(encode(text)), 1025))
    scores[np.arange(0, len(scores), 2), encode(text)] = scores[1::2, -1] = 16
    lines = (" ".join(chr(100 + c) for c in encode(line)) for line in SENTENCES.splitlines())
    every_token = " ".join(chr(100 + column) for column in range(1, 1024))
    for sentences in ("\n".join([*lines, every_token]), SENTENCES + text):
        assert texts(both_ways(folder / name, model_of(sentences, tmp_path)), scores) == [text] * 2


@pytest.fixture(scope="module")
def recognizers(tmp_path_factory):
    return both_ways(LETTERS, model_of(SENTENCES, tmp_path_factory.mktemp("letters")))


def test_a_special_token_may_be_the_true_blank(tmp_path, caplog):
    names, lm = ["<s>", *LETTERS], model_of(SENTENCES, tmp_path)
    scores = spelt("the bat saw a cat " * 3, names)
    scores = np.repeat(scores, [1, 2] * (len(scores) // 2), axis=0)
    for guessed, told in zip(both_ways(names, lm), both_ways(names, lm, blank="<s>"), strict=True):
        caplog.clear()
        assert guessed.decode_scores(scores) == told.decode_scores(scores)
        assert caplog.text.count("<s> wins most of its frames") == 1
    assert "<s>" in run("info", tmp_path / "graph")


def test_an_unnamed_blank_is_after_the_last_token_or_is_the_first(tmp_path):
    names = ["<unk>", *LETTERS[1:]]
    recognizers = both_ways(names, model_of(SENTENCES, tmp_path))
    last = spelt("a cat", width=30)[:, [29, *range(1, 29), 0]]
    assert texts(recognizers, last) == texts(recognizers, spelt("a cat")) == ["a cat"] * 2


def test_a_letter_that_acts_as_the_blank_gets_a_warning(recognizers, caplog):
    recognizers[0].decode_scores(np.roll(spelt("the cat sat " * 9), -1, axis=1))
    assert "give --blank 28" in caplog.text


def test_columns_may_differ_in_silent_tokens(recognizers, tmp_path):
    blank_last = spelt("a cat", width=30)[:, [29, *range(1, 29), 0]]
    for scores in (spelt("a cat", width=31), spelt("a cat", width=32), blank_last):
        assert texts(recognizers, scores) == ["a cat"] * 2
    longer = both_ways([*LETTERS, "<s>", "</s>"], model_of(SENTENCES, tmp_path))
    assert texts(longer, spelt("a cat")) == ["a cat"] * 2
    shifted = np.roll(spelt("a cat", width=31), -2, axis=1)
    for scores in (spelt("a cat", width=39), spelt("a cat")[:, :-1], shifted):
        with pytest.raises(wfstfeat.WfstfeatError, match="columns, not the 29"):
            recognizers[0].decode_scores(scores)


def test_the_labels_of_pyctcdecode():
    labels = ["", " ", "⁇", *"act"]
    scores = logits(labels, "a ca⁇t")
    assert wfstfeat.Recognizer(tokens=labels).decode_scores(scores).text == "a cat"
    nested = {"eng": {name: column for column, name in enumerate(labels)}}
    assert wfstfeat.Recognizer(tokens=nested).decode_scores(scores).text == "a cat"


SAID = ["the cat sat", "a bat", "a cat ran"]
LENGTHS = [2 * len(text) for text in SAID]


def padded(padding):
    batch = np.full((len(SAID), max(LENGTHS), len(LETTERS)), padding, np.float32)
    for matrix, text in zip(batch, SAID, strict=True):
        matrix[: 2 * len(text)] = spelt(text)
    return batch


@pytest.mark.parametrize("padding", [0, -100, -np.inf, np.nan])
def test_a_batch_in_python(recognizers, padding):
    for recognizer in recognizers:
        for batch in (padded(padding), padded(padding).swapaxes(0, 1), list(map(spelt, SAID))):
            assert [result.text for result in recognizer.decode_batch(batch)] == SAID
        with pytest.raises(wfstfeat.WfstfeatError, match="use decode_batch"):
            recognizer.decode_scores(padded(padding))


def test_lengths_cut_off_padding_that_looks_like_speech(recognizers):
    batch = padded(spelt("a")[0])
    assert recognizers[0].decode_batch(batch)[1].text != SAID[1]
    for lengths in (LENGTHS, np.array(LENGTHS) / max(LENGTHS)):
        assert [result.text for result in recognizers[0].decode_batch(batch, lengths)] == SAID
    with pytest.raises(wfstfeat.WfstfeatError, match="in frames of the scores"):
        recognizers[0].decode_batch(batch, [16000] * 3)


def test_batches_in_files(tmp_path):
    decode = ("decode", "--tokens", write(tmp_path / "tokens", "\n".join(LETTERS)))

    def lines(*ids):
        return "".join(f"{key} {text}\n" for key, text in zip(ids, SAID * 20, strict=False))

    np.save(tmp_path / "u.npy", padded(-100))
    assert run(*decode, tmp_path / "u.npy") == run(*decode, tmp_path) == lines("u-1", "u-2", "u-3")
    np.savez(tmp_path / "a.npz", x=padded(0).swapaxes(0, 1), y=spelt(SAID[0]))
    assert run(*decode, tmp_path / "a.npz", "-j2") == lines("x-1", "x-2", "x-3", "y")
    np.savez(tmp_path / "b.npz", ids=list("pqr"), logits=padded(spelt("a")[0]), lengths=LENGTHS)
    assert run(*decode, tmp_path / "b.npz") == lines("p", "q", "r")
    np.save(tmp_path / "many.npy", np.tile(padded(0), (10, 1, 1)))
    assert run(*decode, tmp_path / "many.npy") == lines(*(f"many-{n:02}" for n in range(1, 31)))
    np.save(tmp_path / "unclear.npy", np.stack([spelt(SAID[0])] * 30))
    result = attempt(*decode, tmp_path / "unclear.npy", tmp_path / "u.npy")
    assert "whether utterances or frames come first" in result.stderr
    assert result.stdout.endswith(lines("u-1", "u-2", "u-3"))


def test_a_token_with_a_space_in_it_stays_one_word():
    names = ["_", "|", "a b"]
    assert wfstfeat.Recognizer(tokens=names).decode_scores(logits(names, ["a b"])).text == "a_b"
