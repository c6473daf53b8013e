"""The files that list a network's tokens."""

import io
import json

import pytest

from tests.support import SHARED, available, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.tokens import Tokens, read_tokens

TABLE = {"|": 0, "a": 1, "[UNK]": 2, "[PAD]": 3}


def saved(folder, **files):
    for name, table in files.items():
        write(folder / f"{name}.json", json.dumps(table))
    return folder


@pytest.mark.parametrize(
    ("name", "text", "names", "blank"),
    [
        ("dict.ltr.txt", "| 940\nE 518\nT 384\n", "<s> <pad> </s> <unk> | E T", 0),
        ("torchaudio.txt", "-\n|\nE\n", "- | E", 0),
        ("t.txt", "<pad>\na\n<ctc_blank>\n", "<pad> a <ctc_blank>", 2),
        ("t.vocab", "<unk>\t0\n▁a\t-0\n1\t-1\n", "<unk> ▁a 1 <blank>", 3),
        ("vocab.txt", "##s\nthe\n▁\n", "<unk> s ▁the ▁ <blank>", 4),
        ("bert.txt", "[PAD]\n##s\nthe\n", "[PAD] ##s the", 0),
        ("t.txt", "_\n\u0958\n\u0915\u093c\n", "_ \u0958 \u0915\u093c", 0),
        ("alphabet.txt", "# One letter a line.\na\n\\#\n# The end.\n", "a # <blank>", 2),
        ("ids.json", '{"1": "a", "0": "<blk>"}', "<blk> a", 0),
        ("alphabet.json", '{"labels": ["a", "_"], "is_bpe": false}', "a _", 1),
        ("vocab", '{"<pad>": 0, "a": 1}', "<pad> a", 0),
        ("t.json", '{"model": 1, "labels": 2, "<pad>": 0}', "<pad> model labels", 0),
    ],
)
def test_lists(tmp_path, name, text, names, blank):
    tokens = read_tokens(write(tmp_path / name, text), None)
    assert (tokens.names, tokens.blank) == (tuple(names.split()), blank)


@pytest.mark.parametrize(
    "files",
    [
        {"added_tokens": {"</s>": 5, "ñ": 4, "[PAD]": 3}},
        {
            "tokenizer_config": {
                "added_tokens_decoder": {"4": {"content": "ñ"}, "5": {"content": "</s>"}}
            }
        },
        {"tokenizer": {"added_tokens": [{"id": 4, "content": "ñ"}, {"id": 5, "content": "</s>"}]}},
    ],
)
def test_added_tokens_beside_the_vocabulary(tmp_path, files):
    saved(tmp_path, vocab=TABLE, special_tokens_map={}, **files)
    for path in (tmp_path, tmp_path / "vocab.json", tmp_path / "special_tokens_map.json"):
        assert read_tokens(path, None).names == (*TABLE, "ñ", "</s>")


def test_a_tokenizer_states_its_blank_delimiter_and_special_tokens(tmp_path):
    config = {"pad_token": {"content": "*"}, "word_delimiter_token": "/", "unk_token": "?"}
    saved(tmp_path, vocab={"|": 0, "/": 1, "?": 2, "*": 3}, tokenizer_config=config)
    tokens = read_tokens(tmp_path, None)
    assert (tokens.blank, tokens.separator, tokens.text(0), tokens.text(2)) == (3, 1, "|", "")


def test_an_added_delimiter_gives_way_to_the_vocabularys_own(tmp_path):
    config = {"word_delimiter_token": "|", "added_tokens_decoder": {"3": {"content": "|"}}}
    saved(tmp_path, vocab={"<pad>": 0, " ": 1, "a": 2}, tokenizer_config=config)
    tokens = read_tokens(tmp_path, None)
    assert (tokens.separator, tokens.is_silent(3)) == (1, True)


def test_a_stated_delimiter_does_not_hide_the_marks_of_pieces(tmp_path):
    assert Tokens(tmp_path, ("_", "|", "▁a", "▁b", "▁c"), 0, "|").word_start == "▁"
    assert Tokens(tmp_path, ("_", "|", "▁a", "b", "c"), 0, "|").separator == 1


@pytest.mark.parametrize("vocab", [{"<unk>": 0, "▁a": 1}, [["<unk>", 0.0], ["▁a", -1.5]]])
def test_tokenizer_json(tmp_path, vocab):
    saved(tmp_path, tokenizer={"model": {"vocab": vocab}})
    assert read_tokens(tmp_path, None).names == ("<unk>", "▁a", "<blank>")
    added = [{"id": 3, "content": "<pad>", "special": True}]
    saved(tmp_path, tokenizer={"model": {"vocab": vocab}, "added_tokens": added})
    assert read_tokens(tmp_path, None).blank == 3


def test_a_table_for_each_language(tmp_path):
    path = saved(tmp_path, vocab={"eng": TABLE, "tur": {"<pad>": 0, "ş": 1}}) / "vocab.json"
    assert read_tokens(tmp_path / "vocab.json:tur", None).names == ("<pad>", "ş")
    for wrong in (path, tmp_path / "vocab.json:deu"):
        with pytest.raises(WfstfeatError, match=r"among eng, tur, as in .*vocab.json:eng"):
            read_tokens(wrong, None)
    saved(tmp_path, tokenizer_config={"target_lang": "eng"})
    assert read_tokens(path, None).names == tuple(TABLE)


@pytest.mark.parametrize(
    ("files", "name", "message"),
    [
        ({"vocab": TABLE, "added_tokens": {"a": {}}}, "vocab.json", "added_tokens.json: is not"),
        ({"added_tokens": {"<s>": 4}}, "added_tokens.json", "has no vocab.json beside it"),
        ({"vocab": TABLE}, "vocab.json:eng", "leave out :eng"),
        ({"vocab": {"a": {"b": {"c": 1}}}}, "vocab.json", "is not JSON like"),
        ({"vocab": TABLE, "added_tokens": {"<s>": 10**12}}, "vocab.json", "none left out"),
    ],
)
def test_bad_tokenizers(tmp_path, files, name, message):
    with pytest.raises(WfstfeatError, match=message):
        read_tokens(saved(tmp_path, **files) / name, None)


def pieces_of(path):
    model = pytest.importorskip("sentencepiece").SentencePieceProcessor(model_file=str(path))
    return tuple(map(model.id_to_piece, range(len(model))))


@pytest.mark.parametrize(
    ("options", "blank"),
    [
        ({"byte_fallback": True, "vocab_size": 275, "control_symbols": ["STOP"]}, -1),
        ({"user_defined_symbols": ["<blk>"], "unk_id": 1, "bos_id": -1, "vocab_size": 18}, 0),
    ],
)
def test_sentencepiece_models_as_the_library_reads_them(tmp_path, options, blank):
    model, path = io.BytesIO(), tmp_path / "m.model"
    pytest.importorskip("sentencepiece").SentencePieceTrainer.train(
        sentence_iterator=iter(["the cat sat", "a café ran"]),
        model_writer=model,
        model_type="bpe",
        minloglevel=2,
        **options,
    )
    path.write_bytes(model.getvalue())
    tokens, pieces = read_tokens(path, None), pieces_of(path)
    assert tokens.names == pieces + ("<blank>",) * -blank
    assert tokens.blank == blank % len(tokens.names)
    assert "STOP" not in map(tokens.text, range(len(pieces)))
    assert str(len(pieces)) in run("info", path)
    for size in range(20, 200, 7):
        path.write_bytes(model.getvalue()[:size])
        with pytest.raises(WfstfeatError, match="damaged SentencePiece model"):
            read_tokens(path, None)


@pytest.mark.parametrize(
    "name", ["nemo-1024.model", "nemo-1024.vocab", "nemo-1024.txt", "wenet-5000.model"]
)
def test_real_sentencepiece_files(name):
    path = available(SHARED / "formats" / "sentencepiece" / name)
    assert read_tokens(path, None).names == (*pieces_of(path.with_suffix(".model")), "<blank>")
