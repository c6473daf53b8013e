import gzip
import json

import pytest

from tests.oracles import kaldi_model
from tests.samples import TEXTS
from tests.support import SHARED, attempt, available, refusal, run, write
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.toolkits.kaldi_lattice import binary_entry, read_kaldi_lattices, text_entry
from wfstfeat.formats.toolkits.kaldi_model import read_kaldi_gmm
from wfstfeat.lattice.operations import n_best

SAMPLES = SHARED / "formats" / "kaldi"


def archive_of(lattices, entry):
    return b"".join(f"{lattice.key} ".encode() + entry(lattice) for lattice in lattices)


def rows(text):
    return [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("spacing", ["\n", "\n\n", "\r\n"])
def test_text_lattices_compact_or_not(spacing, tmp_path):
    path = write(tmp_path / "lat", TEXTS["lat.txt"].replace("\n", spacing))
    first, second = (lattice.best() for lattice in open_lattices([path], Foreign()))
    assert (first.text, first.costs) == ("café tea", {"am": 15, "graph": 2.5, "words": 2})
    assert (first.end_seconds, second.origin.utterance, second.text) == (0.06, "7", "ma")


def test_the_model_moves_words_to_their_phones(tmp_path):
    write(tmp_path / "phones.txt", "<eps> 0\nSIL 1\nA_B 2\nA_E 3\nB_S 4\n")
    write(tmp_path / "words.txt", "<eps> 0\nab 1\nb 2\n")
    # Both labels come early, and the last word lies on the final weight.
    write(tmp_path / "lat", "u\n0 1 1 1,2,2_1_1_4\n1 2 2 0,1,3_6_5_2\n2 1,2,8_7_7\n")
    model = ("--words=words.txt", "--kaldi-model", kaldi_model(tmp_path / "final.mdl", 4))
    found = json.loads(run("rescore", "lat", *model, "--format=json", cwd=tmp_path))
    assert found["costs"] == {"am": 5, "graph": 2, "words": 2}
    assert [(w["word"], *(tuple(p.values()) for p in w["phones"])) for w in found["words"]] == [
        ("ab", ("A", 0.03, 0.05), ("A", 0.05, 0.07)),
        ("b", ("B", 0.08, 0.11)),
    ]
    assert "approximate" in attempt("rescore", "lat", "--format=ctm", cwd=tmp_path).stderr
    kaldi_model(tmp_path / "final.mdl", 2)
    assert "transitions that" in refusal("rescore", "lat", *model, cwd=tmp_path)


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ("0 1 1 1,2,\n1 0 1 1,2,\n1\n", "has a cycle"),
        ("0 1 1 nan,2,\n1\n", "NaN"),
        ("0 1 1 1,2,\n", "no path to its end"),
        ("0 1 9 1,2,\n1\n", "the word 9, which --words lacks"),
    ],
)
def test_a_bad_lattice_is_named_and_the_others_are_done(arcs, message, tmp_path):
    path = write(tmp_path / "lat", f"bad\n{arcs}\ngood\n0 1 1 1,2,\n1\n")
    result = attempt("rescore", path, "--words", write(tmp_path / "words", "one 1\n"))
    assert (result.returncode, result.stdout) == (1, "good one\n")
    assert "the lattice bad" in result.stderr
    assert message in result.stderr


def test_a_pipe_and_a_folder_of_jobs(tmp_path):
    for job in (1, 2, 10):
        (tmp_path / f"lat.{job}.gz").write_bytes(gzip.compress(b"u%d\n0 1 5 1,2,\n1\n" % job))
    assert run("rescore", tmp_path) == "u1 5\nu2 5\nu10 5\n"
    assert run("rescore", "-", input=TEXTS["lat.txt"]) == "u1 café tea\n7 ma\n"
    assert "its words are numbers" in refusal(
        "tune", tmp_path, "--ref", write(tmp_path / "t", "u1 a")
    )
    assert "u1 is also in" in refusal("rescore", tmp_path / "lat.1.gz", tmp_path / "lat.1.gz")


def test_a_carriage_return_that_git_took_is_put_back(tmp_path, caplog):
    whole = kaldi_model(tmp_path / "whole", 3)
    (tmp_path / "cut").write_bytes(whole.read_bytes().replace(b"\r\n", b"\n"))
    assert (read_kaldi_gmm(tmp_path / "cut").means == read_kaldi_gmm(whole).means).all()
    assert "restored" in caplog.text


def test_we_write_the_bytes_that_kaldi_wrote(tmp_path):
    path = available(SAMPLES / "yesno" / "lat.1.gz")
    lattices, theirs = list(read_kaldi_lattices(path)), gzip.decompress(path.read_bytes())
    ours = archive_of(lattices, binary_entry)
    assert len(ours) == len(theirs)
    # Each header also caches some of its lattice's properties, which we leave unknown.
    assert sum(a != b for a, b in zip(ours, theirs, strict=True)) <= 6 * len(lattices)
    (tmp_path / "text").write_bytes(archive_of(lattices, text_entry))
    assert archive_of(read_kaldi_lattices(tmp_path / "text"), binary_entry) == ours


def test_yesno_gives_kaldis_result():
    folder = available(SAMPLES / "yesno")
    expected = rows((folder / "10.tra").read_text())
    assert rows(run("rescore", folder / "lat.1.gz", "--weights=am=0.1")) == expected
    assert run("rescore", folder / "empty-lat.1.gz") == ""
    model = ("--words", folder / "words.txt", "--kaldi-model", folder / "40.mdl")
    for line in run("rescore", folder / "lat.1.gz", *model, "--format=json").splitlines():
        assert all(
            [w["word"][0]] == [p["phone"] for p in w["phones"]] for w in json.loads(line)["words"]
        )


def test_an4_gives_kaldis_times_and_oracle():
    folder = available(SHARED / "reference" / "kaldi-an4")
    source = (
        folder / "lat.gz",
        "--words",
        folder / "words.txt",
        "--kaldi-model",
        folder / "final.mdl",
    )
    found = [row[:5] for row in rows(run("rescore", *source, "--format=ctm"))]
    assert sorted(found) == sorted(rows((folder / "best.ctm").read_text()))
    assert (
        json.loads(run("lattice", "oracle", *source, "--ref", folder / "text", "--json"))["errors"]
        == 25
    )


def test_aligning_words_keeps_every_sequence_and_its_cost():
    folder = available(SHARED / "reference" / "kaldi-an4")
    models = (None, folder / "final.mdl")
    pairs = zip(
        *(open_lattices([folder / "lat.gz"], Foreign(kaldi_model=m)) for m in models), strict=True
    )
    for pair in pairs:
        before, after = (
            [f.costs["am"] / 12 + f.costs["graph"] for f in n_best(x, 30)] for x in pair
        )
        assert after == pytest.approx(before, abs=0.01)


@pytest.mark.parametrize(
    ("name", "table", "expected"),
    [
        ("theanolm/lattice.lat", "words.txt", "utterance_123 it didn't elaborate"),
        ("lattice-utils/lattice.ark.txt", "words.txt", "lat1 the dog is the man's best friend"),
        ("lattice-utils/lattice.char.ark.txt", "chars.txt", "lat1 @ t h e @ d o g @ i s"),
        ("lattice-utils/input.txt", "symbs.txt", "lat1 a a b"),
    ],
)
def test_other_peoples_text_lattices(name, table, expected):
    path = available(SAMPLES / name)
    assert run("rescore", path, "--words", path.with_name(table)).startswith(expected)
