import bz2
import gzip
import lzma
import math
import unicodedata

import pytest

from tests.support import SHARED, available, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.arpa import read_arpa
from wfstfeat.formats.files import open_output, read_lines
from wfstfeat.formats.lexicon import read_lexicon
from wfstfeat.formats.tables import read_transcripts
from wfstfeat.formats.weights import override_weights, parse_weights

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
    [(b"ok\ncaf\xe9\n", "file:2: is not UTF-8"), (gzip.compress(b"x" * 99)[:-9], "unpacked")],
    ids=["code page", "cut off"],
)
def test_text_that_cannot_be_read(data, message, tmp_path):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(WfstfeatError, match=message):
        list(read_lines(tmp_path / "file"))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    def fail_halfway():
        with open_output(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    path = write(tmp_path / "out", "old")
    with pytest.raises(KeyboardInterrupt):
        fail_halfway()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_lexicon_styles(tmp_path):
    text = ";;; note\nA  AH\nA(2)\tEY # letter\nthe 0.25 0.5 1.0 1.0 DH AH\ner 6\n(paren P\nA AH\n"
    lexicon = read_lexicon(write(tmp_path / "dic", text))
    assert [variant.phones for variant in lexicon.pronunciations("a")] == [("AH",), ("EY",)]
    assert lexicon.pronunciations("THE")[0][:2] == (("DH", "AH"), pytest.approx(math.log(4)))
    assert lexicon.phones() == ["6", "AH", "DH", "EY", "P"]
    with pytest.raises(WfstfeatError, match="dic:2: B has no phones"):
        read_lexicon(write(tmp_path / "dic", "A AH\nB\n"))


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


def test_other_tools_arpa_files():
    paths = [p for p in available(SHARED / "formats" / "arpa").iterdir() if p.suffix != ".tsv"]
    tables = {path.name: read_arpa(path) for path in paths}
    assert [len(order.costs) for order in tables["an4.lm"].orders] == [107, 1]
    assert all(len(table.orders[0].costs) for table in tables.values())
