import bz2
import gzip
import lzma
import unicodedata

import numpy as np
import pytest

from tests.support import SHARED, available, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.language.arpa import read_arpa
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.formats.storage.weights import override_weights, parse_weights
from wfstfeat.formats.transcripts.tables import read_transcripts
from wfstfeat.ngram.model import open_language_model
from wfstfeat.ngram.perplexity import perplexity
from wfstfeat.ngram.text import Text

TEXT = "café au lait\n\nthé\n"


@pytest.mark.parametrize(
    "data",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)),
        *(TEXT.replace("\n", ending).encode() for ending in (" \r\n", "\r")),
        unicodedata.normalize("NFD", TEXT).encode(),
    ],
    ids=range(11),
)
def test_text_as_people_save_it(data, tmp_path):
    (tmp_path / "file").write_bytes(data)
    assert list(read_lines(tmp_path / "file")) == [(1, "café au lait"), (3, "thé")]


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"ok\ncaf\xe9\n", "file:2: is not UTF-8"), (gzip.compress(b"x" * 99)[:-9], "decompressed")],
    ids=["code page", "cut off"],
)
def test_text_that_cannot_be_read(data, message, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(WfstfeatError, match=message):
        list(read_lines(tmp_path / "file"))


def test_transcripts_as_text_or_trn(tmp_path):
    expected = {"u1": ("a", "(b)"), "u2": ()}
    assert read_transcripts(write(tmp_path / "t", "u1 a (b)\nu2\n")) == expected
    assert read_transcripts(write(tmp_path / "t", "<s> a (b) </s> (u1)\n(u2)\n")) == expected
    with pytest.raises(WfstfeatError, match="t:2: the id u1 is on line 1 too"):
        read_transcripts(write(tmp_path / "t", "u1 a\nu1 b\n"))


def test_weights(tmp_path):
    expected = {"am": 0.1, "lm": 2}
    assert parse_weights("am=0.1, lm=2") == expected
    assert parse_weights(str(write(tmp_path / "w.toml", "am = 0.1\nlm = 2\n"))) == expected
    assert override_weights({"lm": 1, "pron": 1}, {"graph": 3}) == {"lm": 3, "pron": 3}
    for text in ("am=x", "am=nan", "am=1,am=2", "am"):
        with pytest.raises(WfstfeatError, match="--weights"):
            parse_weights(text)
    with pytest.raises(WfstfeatError, match="no column 'feat'; the columns are am, lm"):
        override_weights(expected, {"feat": 1})


@pytest.mark.parametrize(
    ("body", "message"),
    [("-1 a\n-1 b\n", "ends before"), ("-1 a\nx b\n\\end\\\n", "lm:5: expected a log probability")],
)
def test_broken_arpa(body, message, tmp_path):
    with pytest.raises(WfstfeatError, match=message):
        read_arpa(write(tmp_path / "lm", "\\data\\\nngram 1=2\n\\1-grams:\n" + body))


def test_other_tools_arpa_files_score_as_in_kenlm(tmp_path):
    kenlm, random, n_compared = pytest.importorskip("kenlm"), np.random.default_rng(0), 0
    for path in available(SHARED / "formats" / "arpa").glob("[a-z]*"):
        table, model = read_arpa(path), open_language_model(path)
        # KenLM refuses prose, and spaces for tabs. Without those, it loads a few more.
        lines = [line for _, line in read_lines(path)]
        lines, order = lines[lines.index("\\data\\") :], 0
        for place, line in enumerate(lines):
            if line[0] == "\\":
                order, lines[place] = int(line[1]) if line[1].isdigit() else 0, f"\n{line}"
            elif order:
                first, *rest = line.split()
                lines[place] = "\t".join([first, " ".join(rest[:order]), *rest[order:]])
        try:
            theirs = kenlm.Model(str(write(tmp_path / "lm", "\n".join(lines).lstrip() + "\n")))
        except OSError:
            continue
        grams = [[table.vocabulary[w] for w in row] for n in table.orders for row in n.words[-300:]]
        for _ in range(100):
            words = [
                w for i in random.integers(len(grams), size=3) for w in grams[i] if w[0] != "<"
            ]
            text = Text.of([words or ["x"]], "")
            if words:
                expected = theirs.perplexity(" ".join(words))
                rounded = pytest.approx(expected, rel=1e-4, abs=6e-4)  # to three decimals
                assert perplexity(model, text).perplexity == rounded, path
        n_compared += 1
    assert n_compared >= 10
