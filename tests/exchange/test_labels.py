"""Labels that are no words, words that are numerals, and lattices that lie in indexed files."""

import gzip

import pytest

import wfstfeat
from tests.oracles import kaldi_model
from tests.support import refusal, run, write
from wfstfeat import WfstfeatError
from wfstfeat.exchange.exporting import export_lattices
from wfstfeat.exchange.foreign import Foreign
from wfstfeat.exchange.opening import open_lattices
from wfstfeat.formats.storage.specifiers import parse_specifier

# Each phone has two frames: it is entered by one id, and loops by the id before that.
IDS = {"SIL": "2_1", "SIL_S": "4_3", "A_B": "6_5", "A_E": "8_7", "A_S": "10_9"}


def aligned(folder, labels, phones):
    """Read a path whose labels all come before its phones."""
    write(folder / "phones.txt", "".join(f"{name} {n}\n" for n, name in enumerate(IDS, 1)))
    arcs = [f"{n} {n + 1} {label} 0,0," for n, label in enumerate(labels.split())]
    final = f"{len(arcs)} 0,0,{'_'.join(map(IDS.get, phones.split()))}"
    path = write(folder / "lat", "\n".join(["u", *arcs, final]))
    [lattice] = open_lattices([path], Foreign(kaldi_model=kaldi_model(folder / "final.mdl", 5)))
    return lattice


@pytest.mark.parametrize(
    ("labels", "phones"),
    [
        ("a <sil> b", "SIL A_B A_E SIL_S A_S"),
        ("<s> a <sil> b </s>", "SIL A_B A_E SIL_S A_S"),
        ("<s> a b </s>", "SIL_S A_B A_E SIL A_S SIL_S"),
        ("!SENT_START a <sil> b", "SIL_S A_B A_E SIL_S A_S"),
        ("a b", "SIL A_B A_E SIL_S A_S"),
    ],
)
def test_silence_with_or_without_a_label_or_a_position(labels, phones, tmp_path):
    found = aligned(tmp_path, labels, phones).best()
    assert [word[:3] for word in found.words] == [("a", 0.02, 0.06), ("b", 0.08, 0.1)]
    assert (found.costs["words"], found.complete) == (2, True)


@pytest.mark.parametrize(
    ("labels", "last"), [("a", []), ("a b c", [("b", 0.06, 0.08), ("c", 0.08, 0.08)])]
)
def test_a_lattice_that_was_cut_off_keeps_its_times(labels, last, tmp_path):
    found = aligned(tmp_path, labels, "SIL A_B A_E A_S").best()
    assert [word[:3] for word in found.words] == [("a", 0.02, 0.06), *last]
    assert not found.complete


def test_labels_that_fit_no_reading_give_approximate_times(tmp_path):
    assert aligned(tmp_path, "a b c", "SIL A_S").schema.word_times == "approximate"


def test_pauses_that_were_given_a_label(tmp_path):
    aligned(tmp_path, "a", "A_S")
    arcs = "0 1 !SIL 0,0,2_1\n1 2 a 0,0,6_5_8_7\n2 3 !SIL 0,0,2_1\n3\n"
    path = write(tmp_path / "lat", f"u\n{arcs}")
    [lattice] = open_lattices([path], Foreign(kaldi_model=tmp_path / "final.mdl"))
    assert (lattice.schema.word_times, lattice.complete) == ("exact", True)
    assert [len(word.phones) for word in lattice.best().words] == [1, 2, 1]


def texts(path, **options):
    return [lattice.best().text for lattice in wfstfeat.read_lattices(path, **options)]


@pytest.mark.parametrize("form", ["fst-text", "fst", "kaldi", "kaldi-text", "slf"])
@pytest.mark.parametrize("sentence", ["0 100", "2 1", "007 7", "٣ 3"])
def test_numerals_come_back_as_words(sentence, form, tmp_path):
    words = write(
        tmp_path / "words", "".join(f"{w} {n}\n" for n, w in enumerate(sentence.split(), 1))
    )
    source = write(tmp_path / "lat", "u\n0 1 1 1,1,1\n1 2 2 1,1,1\n2\n")
    export_lattices(open_lattices([source], Foreign(words)), tmp_path / "a.out", form, None)
    table = next(tmp_path.glob("a.out.words.txt"), None)
    assert texts(tmp_path / "a.out", words=table) == [sentence]
    if form == "fst-text":
        assert texts(tmp_path / "a.out", words=words) == [sentence]


def test_the_table_tells_numerals_from_numbers(tmp_path, caplog):
    words = write(tmp_path / "words", "<eps> 0\n0 1\n1 2\n911 3\nhelp 4\n")
    for labels, expected in {
        "911 0": "911 0",
        "3 0": "911",
        "help 0": "help 0",
        "1 0": "0",
    }.items():
        assert "read as a number" not in caplog.text  # until the last, which can be read both ways
        first, second = labels.split()
        fst = write(tmp_path / "fst", f"0 1 {first} {first}\n1 2 {second} {second}\n2\n")
        kaldi = write(tmp_path / "lat", f"u\n0 1 {first} 0,0,1\n1 2 {second} 0,0,1\n2\n")
        assert texts(fst, words=words) == texts(kaldi, words=words) == [expected]
    assert caplog.text.count("read as a number") == 2
    spelled = write(tmp_path / "lat", "u\n0 1 help 0,0,1\n1\n\nv\n0 1 1 0,0,1\n1\n")
    assert texts(spelled, words=words) == ["help", "1"]


TWO = "u1\n0 1 5 1,2,1_1\n1 2 6 1,2,1\n2\n\nu2\n0 1 7 1,2,1\n1\n"


@pytest.mark.parametrize("prefix", ["ark,scp", "ark,t,scp"])
def test_an_index_is_followed_when_named_and_skipped_in_a_folder(prefix, tmp_path):
    lattices, folder = open_lattices([write(tmp_path / "two", TWO)], Foreign()), tmp_path / "decode"
    output = parse_specifier(f"{prefix}:{folder}/lat.1.ark,{folder}/lat.1.scp", is_output=True)
    folder.mkdir()
    export_lattices(lattices, output, "kaldi", None)
    assert texts(folder) == texts(folder / "lat.1.scp") == ["5 6", "7"]
    second = (folder / "lat.1.scp").read_text().splitlines()[1].replace("u2", "other", 1)
    [found] = wfstfeat.read_lattices(f"scp:{write(tmp_path / 'list', second)}")
    assert (found.id, found.best().text) == ("other", "7")
    assert texts(write(tmp_path / "only" / "lat.scp", second).parent) == ["7"]
    with pytest.raises(WfstfeatError, match="the lattice u1"):
        texts(write(tmp_path / "bad.scp", f"u1 {folder}/lat.1.ark:0\n"))


def test_segments_give_the_recordings_and_times(tmp_path):
    (tmp_path / "lat.1.gz").write_bytes(gzip.compress(TWO.encode()))
    write(tmp_path / "data" / "wav.scp", "call-B sph2pipe -c 2 call.sph |\n")
    write(tmp_path / "data" / "reco2file_and_channel", "call-B call B\n")
    segments = write(tmp_path / "data" / "segments", "u1 call-B 60 61\nu2 call-B 1.5 2\n")
    rescore = ("rescore", "ark:gunzip -c lat.*.gz |", "--format=ctm", "--data")
    found = run(*rescore, "data", cwd=tmp_path)
    assert [line.split()[:5] for line in found.splitlines()] == [
        ["call", "B", "1.500", "0.010", "7"],
        ["call", "B", "60.000", "0.020", "5"],
        ["call", "B", "60.020", "0.010", "6"],
    ]
    renamed = write(segments.with_name("cuts.txt"), segments.read_text())
    assert run(*rescore, renamed, cwd=tmp_path) == run(*rescore, segments, cwd=tmp_path)
    write(segments, "u3 call-B 0 1\n")
    assert "has no line for u1" in refusal(*rescore, segments, cwd=tmp_path)


@pytest.mark.parametrize(
    "text",
    ["N=2 L=1\nI=0 t=0\nI=1 t=1\nJ=0 S=0 E=1 W=a l=-3e20\n", "u\n0 1 1 0,3e20,1\n1\n"],
)
def test_a_cost_that_is_too_large_names_the_limit(text, tmp_path):
    with pytest.raises(WfstfeatError, match=r"3e\+20.* beyond the limit of ±1e15"):
        texts(write(tmp_path / "lat", text))
