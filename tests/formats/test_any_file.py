"""Each kind of file is recognised, however it was saved, or is refused within the stated limits."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata

import numpy as np
import pytest

from tests.samples import TEXTS
from tests.support import SHARED, available, refusal, run, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage import files
from wfstfeat.formats.storage.files import read_lines
from wfstfeat.settings import change_settings
from wfstfeat.summary import summarize

KINDS = {
    "lattices": "a.slf lat.txt",
    "transcripts": "a.TextGrid a.ctm a.stm a.trn text talk.json talk.jsonl talk.csv",
    "subtitles": "talk.srt talk.vtt",
    "tokens": "vocab.json",
    "fst": "a.fst.txt",
    "arpa": "a.arpa",
    "jsgf": "a.jsgf",
    "lexicon": "a.dic",
    "symbols": "words.txt",
    "weights": "a.toml",
    "feature-table": "a.table",
    "segments": "segments",
    "matrices": "a.ark",
}
WAYS = {
    "marked": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", " \r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(r' (?=[^"]*$)', "\t", text, flags=re.MULTILINE).encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.strip().encode(),
    "decomposed": lambda text: unicodedata.normalize("NFD", text).encode(),
    **{m.__name__: lambda text, m=m: m.compress(text.encode()) for m in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("name", TEXTS)
def test_every_format_reads_the_same_however_it_is_saved(name, tmp_path):
    change_settings(encoding="cp1252")
    expected = summarize(write(tmp_path / name, TEXTS[name]))
    for way, save in WAYS.items():
        write(path := tmp_path / way / name, "").write_bytes(save(TEXTS[name]))
        assert summarize(path) == expected, way


@pytest.mark.parametrize(("kind", "names"), KINDS.items())
def test_kinds_are_told_from_content(kind, names, tmp_path):
    for name in names.split():
        assert summarize(write(tmp_path / name / "file", TEXTS[name]))["kind"] == kind, name


def test_a_code_page_needs_the_option_unless_the_file_declares_it(tmp_path):
    (tmp_path / "a.dic").write_bytes("tea T IY\n蜜柑 m i k a N\n".encode("shift_jis"))
    assert "a.dic:2: is not UTF-8; name its encoding, as in --encoding" in refusal(
        "info", tmp_path / "a.dic"
    )
    assert "tea, 蜜柑" in run("info", tmp_path / "a.dic", "--encoding=shift_jis")
    assert "not an encoding" in refusal("info", tmp_path / "a.dic", "--encoding=zip")
    (tmp_path / "g").write_bytes("#JSGF V1.0 ISO8859-5;\npublic <s> = да;".encode("iso8859-5"))
    assert summarize(tmp_path / "g")["examples"] == "да"


def test_a_file_cannot_steer_the_terminal(tmp_path):
    assert "\\x1b[2J has no phones" in refusal("info", write(tmp_path / "a.dic", "\x1b[2J\n"))


def test_limits(tmp_path, monkeypatch):
    (tmp_path / "bomb").write_bytes(bz2.compress(b"x" * (8 << 20)) * 5000)
    np.savez_compressed(tmp_path / "bomb.npz", np.zeros((1 << 20, 5)))
    doubling = "".join(f"<r{n + 1}> = <r{n}> <r{n}>;" for n in range(40))
    write(tmp_path / "wide.jsgf", f"<r0> = a; {doubling} public <s> = <r40>;")
    for name, message in {
        "bomb": "300 times",
        "bomb.npz": "300 times",
        "wide.jsgf": "expands",
    }.items():
        with pytest.raises(WfstfeatError, match=message):
            summarize(tmp_path / name)
    chain = "".join(f"<r{n + 1}> = a <r{n}>;" for n in range(145))
    assert summarize(write(tmp_path / "g", f"<r0> = b; {chain} public <s> = <r145>;"))["words"] == 2
    monkeypatch.setattr(files, "MAX_LINE_CHARACTERS", 10)
    with pytest.raises(WfstfeatError, match="long:2: has 10 characters or more"):
        list(read_lines(write(tmp_path / "long", "short\n" + "x" * 99)))


def test_all_of_other_tools_files():
    change_settings(encoding="shift_jis")
    expected = {
        r"arpa/|\.arpa$": "arpa",
        r"\.gram$": "jsgf",
        r"\.fsg$|/topo$|/tree$": None,
        r"lexicon(?!/mfa-test_extra)": "lexicon",
        r"\.slf$|lat\.(1\.)?gz$|/lattice\.|/input\.txt": "lattices",
        r"\.fst$": "fst",
        r"\.(ark|npy)$": "matrices",
        r"\.mdl$": "kaldi-model",
        r"\.(ctm|stm|trn|tra|hyp|ref)$": "transcripts",
        r"(words|phones|chars|symbs)\.txt": "symbols",
        r"outputs/.*\.(json|jsonl\.gz|tsv)$": "transcripts",
        r"\.(srt|vtt)$": "subtitles",
        r"\.sph$": "audio",
        r"sentencepiece/.*\.(model|vocab)$": "tokens",
    }
    for path in available(SHARED / "formats").glob("[a-z]*/**/*"):
        kinds = [k for p, k in expected.items() if re.search(p, str(path.relative_to(SHARED)))]
        if not path.is_file() or path.name == "SOURCES.tsv":
            continue
        if path.match("outputs/lhotse-recordings*"):
            with pytest.raises(WfstfeatError, match="give the supervisions"):
                summarize(path)
        elif kinds == [None]:
            with pytest.raises(WfstfeatError, match=r"is (Kaldi's|a grammar that)"):
                summarize(path)
        else:
            assert [summarize(path)["kind"]][: len(kinds)] == kinds[:1], path
