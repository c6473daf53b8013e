"""Opening a model: the forms of ARPA, the cache, pickling, and files that are no model."""

import gzip
import logging
import lzma
import os
import pickle
import subprocess

import numpy as np
import pytest

from tests.ngram.make_kenlm import FOLDER
from tests.support import COMMAND, ROOT, write
from wfstfeat import WfstfeatError
from wfstfeat._ext.ngram import Walker
from wfstfeat.formats.language import line_blocks
from wfstfeat.formats.language.arpa import COST_PER_LOG10, read_arpa
from wfstfeat.formats.storage.cache import Cache
from wfstfeat.ngram import model as models
from wfstfeat.ngram.model import open_language_model
from wfstfeat.settings import using_settings

ARPA = (FOLDER / "4gram.arpa").read_text(encoding="utf-8")


def unigrams(*lines):
    return "\n".join(["\\data\\", f"ngram 1={len(lines)}", "\\1-grams:", *lines, "\\end\\"])


def compiled(path):
    open_language_model(path).save(output := path.with_name("compiled"))
    return output.read_bytes()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("WFSTFEAT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(models, "_SMALLEST_CACHED_BYTES", 0)
    return tmp_path / "cache"


FORMS = {
    "crlf": ARPA.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": ARPA.replace("\n", "\r").encode(),
    "utf-16": ARPA.encode("utf-16"),
    "utf-16-be": ARPA.encode("utf-16-be"),
    "cp1252": ARPA.encode("cp1252"),
    "gzip": gzip.compress(ARPA.encode()),
    "xz": lzma.compress(ARPA.encode()),
    "decomposed": ARPA.replace("é", "e\u0301").encode(),
    "prose": f"See \\data\\ below.\n\\data\\\nis next\n{ARPA}".encode(),
    "spaces": ARPA.replace("\t", "  ").replace("\n", " \n\u3000\n\u00a0").encode(),
    "padding": ARPA.replace("\\2", "\0\0\n\\2").rstrip().encode() + b"\x1a\n\0junk",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_text_compiles_to_the_same_bytes(form, tmp_path, monkeypatch):
    expected = compiled(write(tmp_path / "plain", ARPA))
    (tmp_path / "lm").write_bytes(FORMS[form])
    monkeypatch.setattr(line_blocks, "_BLOCK_CHARACTERS", 50)
    with using_settings(encoding="cp1252" if form == "cp1252" else None):
        assert compiled(tmp_path / "lm") == expected


def test_numbers_are_read_exactly_as_python_reads_them(tmp_path):
    random = np.random.default_rng(0)
    numbers = [f"{-10 * random.random():.{digits % 20}f}" for digits in range(2000)]
    numbers += ["-1e-05", "+.5", "-2.", "-0", "-inf", "-Infinity", "-1E3", "-123.5"]
    [found] = read_arpa(write(tmp_path / "lm", unigrams(*(f"{n} a" for n in numbers)))).orders
    assert found.costs.tolist() == [max(float(n), -99) * COST_PER_LOG10 for n in numbers]


def test_a_word_may_hold_or_be_a_unicode_space(tmp_path):
    path = write(tmp_path / "lm", unigrams("-1\ta\u00a0!\t-1", "-1\t\u00a0\t-1", "-1 \u3000"))
    assert open_language_model(path).vocabulary == ("a\u00a0!", "\u00a0", "\u3000")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"nan a", "expected a log probability"),
        (b"inf a", "expected a log probability"),
        (b"-1,5 a", "expected a log probability"),
        (b"-1 a b c", "expected a log probability"),
        (b"\\3-grams:", r"expected \\2-grams:"),
        (b"-1 \xe9", "is not UTF-8"),
        (b"-1 a\0b", "holds binary data"),
    ],
)
def test_an_error_gives_its_line_and_leaves_no_cache(line, message, tmp_path, monkeypatch, cache):
    monkeypatch.setattr(line_blocks, "_BLOCK_CHARACTERS", 50)
    text = unigrams(*["-1 a"] * 40, "", "HERE", "-1 b")
    (tmp_path / "lm").write_bytes(text.encode().replace(b"HERE", line))
    with pytest.raises(WfstfeatError, match=f"lm:45: {message}"):
        open_language_model(tmp_path / "lm")
    assert not cache.exists()


@pytest.mark.parametrize("n_words", [65535, 65536, 70000])
def test_words_and_counts_at_the_limit_of_16_bits(n_words, tmp_path):
    words = [f"a-long-word-{number}" for number in range(n_words)]
    bigrams = (f"{-number / 1e4} {words[-1]} {word}" for number, word in enumerate(words))
    text = unigrams(*(f"-9 {word}" for word in words), "\\2-grams:", *bigrams)
    walker = Walker(open_language_model(write(tmp_path / "lm", text)).reader())
    _, state = walker.step(0, n_words - 1)
    for word in (0, 255, 65534, n_words - 1):
        assert walker.step(state, word)[0] == pytest.approx(-word / 1e4 * COST_PER_LOG10)
    assert walker.successors(state)[0].tolist() == list(range(n_words))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((ROOT / "tests/released/1/ctc.graph").read_bytes(), "is a graph file, not a language"),
        (b"Trie Language Model\x03\0\0", "Sphinx's binary format"),
        (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx's binary format"),
        (b"\xd6\xfd\xb2\x7e\x06\0\0\0vector", "is an OpenFst file"),
        (b"version https://git-lfs.example/spec/v1\n", "Git LFS pointer"),
        (b"PK\x03\x04\0\0\x08", "binary data that is no language model"),
        (b"just some words\n", r"has no \\data\\ section"),
        (b"", "is empty"),
        (ARPA[:900].rpartition("\n")[0].encode(), r"ends before \\end\\"),
        (gzip.compress(ARPA.encode())[:900], "ended before"),
    ],
    ids=range(10),
)
def test_a_foreign_file_is_named(data, message, tmp_path):
    (tmp_path / "lm").write_bytes(data)
    with pytest.raises(WfstfeatError, match=message):
        open_language_model(tmp_path / "lm")


def test_a_cut_or_changed_compiled_file_is_refused(tmp_path):
    data = compiled(write(tmp_path / "lm", ARPA))
    for bad, message in ((data[:-40], "cut off"), (data[:900] + b"!" + data[901:], "checksum")):
        (tmp_path / message).write_bytes(bad)
        with pytest.raises(WfstfeatError, match=f"{message}: .*{message}"):
            open_language_model(tmp_path / message)


def test_a_hit_does_not_parse_and_a_changed_file_is_never_stale(tmp_path, cache, monkeypatch):
    path = write(tmp_path / "lm", unigrams("-1 a"))
    for word in "bcdef":
        before = path.stat()
        write(path, unigrams(f"-1 {word}"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # same size, same time
        assert open_language_model(path).vocabulary == (word,)
    monkeypatch.setattr(models, "ArpaReader", None)
    assert open_language_model(path).vocabulary == ("f",)


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, cache, monkeypatch, caplog):
    path = write(tmp_path / "lm", ARPA)
    open_language_model(path)
    [kept] = cache.iterdir()
    whole = kept.read_bytes()
    kept.write_bytes(whole[:500])
    assert open_language_model(path).order == 4
    assert kept.read_bytes() == whole
    monkeypatch.setenv("WFSTFEAT_CACHE", str(path / "below-a-file"))
    with caplog.at_level(logging.WARNING):
        assert open_language_model(path).order == 4
    assert "cannot keep the compiled language model" in caplog.text


def test_the_cache_drops_what_was_used_longest_ago(cache):
    small, other = Cache(".x", "text", most_bytes=25), write(cache / "notes.x", "not ours" * 9)

    def fetch(text):
        small.fetch(text, lambda: text, lambda t, to: write(to, t), lambda at: at.read_text())
        for path in cache.iterdir():
            os.utime(path, (0, path.stat().st_mtime - 10))
        return {path.read_text()[0] for path in cache.iterdir() if path != other}

    assert [fetch(letter * 10) for letter in "abac"][-1] == {"a", "c"}
    assert fetch("z" * 99) == {"z"}
    assert other.exists()


def test_a_model_pickles_as_its_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lm").write_bytes(FORMS["cp1252"])
    with using_settings(encoding="cp1252"):
        data = pickle.dumps(model := open_language_model((tmp_path / "lm").relative_to(tmp_path)))
    monkeypatch.chdir(ROOT)
    copy = pickle.loads(data)
    assert len(data) < 500
    assert (copy.path, copy.vocabulary) == (model.path, model.vocabulary)
    write(tmp_path / "lm", unigrams("-1 a"))
    with pytest.raises(WfstfeatError, match="has changed since it was opened"):
        pickle.loads(data)


def test_a_reader_outlives_its_model_and_its_file(tmp_path):
    compiled(write(tmp_path / "lm", unigrams("-1 a")))
    walker = Walker(open_language_model(tmp_path / "compiled").reader())
    (tmp_path / "compiled").unlink()
    assert walker.step(0, 0) == (pytest.approx(-COST_PER_LOG10), 0)


def test_the_command_compiles_from_a_pipe(tmp_path):
    command = [COMMAND, "lm", "-", "--compile", "-o", tmp_path / "piped"]
    subprocess.run(command, input=FORMS["gzip"], check=True)
    assert (tmp_path / "piped").read_bytes() == compiled(write(tmp_path / "lm", ARPA))
