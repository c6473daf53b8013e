import numpy as np
import pytest
import soundfile

from tests.support import write
from wfstfeat.data_prep.listing import read_listing
from wfstfeat.errors import WfstfeatError

TEXTS = {"a": "wait then go on", "b": "come back home", "c": "shut the gate"}
SPEAKERS = {"a": "kim", "b": "lee", "c": "kim"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "corpus" / "clips").mkdir(parents=True)
    for name in TEXTS:
        soundfile.write(tmp_path / "corpus" / "clips" / f"{name}.wav", np.ones(160) / 2, 16000)
    return tmp_path / "corpus"


def listed(path, header, row, folder, first="Wait; then, go on."):
    texts = {"a": first, "b": "Come back home.", "c": "Shut the gate!"}
    rows = (row.format(n=n, t=texts[n], s=SPEAKERS[n], f=folder) for n in texts)
    split = read_listing(write(path, "\n".join([header, *rows])))["train"]
    pairs = list(zip(split.utterances, split.transcripts.values(), strict=True))
    assert {u.path.stem: " ".join(words) for u, words in pairs} == TEXTS
    return split.utterances


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", '{n},"{t}"'),
        ("", '{n};"{t}"'),
        ("", "{n}|{t}|3.25"),
        ("", "{t}|{n}.wav"),
        ("", "{n}|Some other words here.|{t}"),
        ("", "{n}|{t}|"),
        ("wav_filename,wav_filesize,transcript", 'clips/{n}.wav,364,"{t}"'),
        ("ID,duration,wav,wrd", 'u{n},0.5,{f}/clips/{n}.wav,"{t}"'),
        ("Recordings, May\n;Values\nfile;text", '{n};"{t}"'),
        ("Aufnahme;Text", '{n};"{t}"'),
        ("path\ttext", "C:\\Users\\kim\\corpus\\clips\\{n}.wav\t{t}"),
    ],
)
def test_the_text_is_found_in_any_layout(header, row, folder):
    assert {u.speaker for u in listed(folder / "l.csv", header, row, folder)} == {"speaker"}


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{n}|{s}|{t}"),
        ("", "{n}|{t}|{s}"),
        ("", "{n}|1.5|{t}|{s}"),
        ("file,said,speaker", '{n},"{t}",{s}'),
        ("speaker,said,file", '{s},"{t}",{n}'),
    ],
)
def test_a_speaker_is_never_the_text(header, row, folder):
    found = listed(folder / "l.csv", header, row, folder)
    assert {u.recording: u.speaker for u in found} == SPEAKERS


@pytest.mark.parametrize("mark", ",;\t|")
def test_a_quoted_text_may_span_lines(mark, folder):
    listed(folder / "l.csv", "", f'{{n}}{mark}"{{t}}"', folder, "Wait,\nthen\n\ngo on.")


def test_an_unquoted_semicolon_does_not_split_a_csv(folder):
    listed(folder / "l.csv", "", "{n},{t}", folder, "Wait; then go on.")


@pytest.mark.parametrize("row", ["{f}/clips/{n}.wav|{t}", "../corpus/clips/{n}.wav|{t}"])
def test_recordings_may_lie_elsewhere(row, folder):
    (folder.parent / "lists").mkdir()
    found = listed(folder.parent / "lists" / "l.csv", "", row, folder)
    assert [u.id for u in found] == list(TEXTS)


@pytest.mark.parametrize(
    ("rows", "column"),
    [("a|up|kim\nb|down|lee\nc|left|kim", 2), ("a|Jo Kim|up\nb|Al Lee|down\nc|Jo Kim|left", 3)],
)
def test_a_choice_between_short_columns_is_told(rows, column, folder, caplog):
    split = read_listing(write(folder / "l.csv", rows))["train"]
    assert [" ".join(words) for words in split.transcripts.values()] == ["up", "down", "left"]
    assert f"column {column} is taken as the text" in caplog.text


def test_an_open_quotation_swallows_no_rows(folder):
    with pytest.raises(WfstfeatError, match=r"l\.csv:1: opens a quotation"):
        read_listing(write(folder / "l.csv", 'a,"go on\nb,come back\n'))


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("a|yes|kim\nb|no|lee\n", True),
        ("a|kim|yes\nb|lee|no\nc|kim|stop\n", False),
        ("a|Go!|go\nb|Stop.|stop\n", False),
    ],
)
def test_a_guess_between_short_columns_is_stated(text, warns, folder, caplog):
    read_listing(write(folder / "list.txt", text))
    assert ("column 3 is taken as the text" in caplog.text) == warns


def test_a_manifest_is_not_taken_for_a_list(folder):
    manifest = write(folder / "m.jsonl", '{"audio_filepath": "clips/a.wav", "text": "go"}\n')
    with pytest.raises(WfstfeatError, match="is JSON"):
        read_listing(manifest)
