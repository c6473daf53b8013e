"""The same few words, as each of today's tools would write them."""

import gzip
import json

import pytest

from tests.support import SHARED, available, write
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.transcripts.conversion import utterances_in
from wfstfeat.formats.transcripts.hypotheses import LINE_FORMATS, Hypothesis, Origin, TimedWord
from wfstfeat.formats.transcripts.word_files import read_word_file, texts_by_id
from wfstfeat.formats.transcripts.word_output import write_words
from wfstfeat.summary import summarize

TEXT = " It's well-known, Zoë."
PIECES = [(" It's", 1.0, 1.5, 0.9), (" well", 1.5, 2.0, 0.4), ("-known,", 2.0, 2.5, 0.6)]
PIECES.append((" Zoë.", 2.5, 3.0, 0.7))
WORDS = [("It's", 1.0, 1.5, 0.9), ("well-known,", 1.5, 2.5, 0.5), ("Zoë.", 2.5, 3.0, 0.7)]


def segment(**members):
    return {"id": 0, "start": 1.0, "end": 3.0, "text": TEXT, **members}


def records(rows, *names):
    return [dict(zip(names, row, strict=False)) for row in rows]


def cpp(text, start, end, p=None):
    return {"text": text, "offsets": {"from": 1000 * start, "to": 1000 * end}, "p": p}


def amazon_items(words):
    for text, start, end, p in words:
        times = {"start_time": str(start), "end_time": str(end), "type": "pronunciation"}
        yield times | {"alternatives": [{"content": text.strip(",."), "confidence": str(p)}]}
        if text[-1] in ",.":
            yield {
                "type": "punctuation",
                "alternatives": [{"content": text[-1], "confidence": None}],
            }


WHISPER = segment(words=records(PIECES, "word", "start", "end", "probability"))
WITH_CONFIDENCES = {
    "whisper": {"text": TEXT, "segments": [WHISPER]},
    "whisperx": {"segments": [segment(words=records(WORDS, "word", "start", "end", "score"))]},
    "faster-whisper": [WHISPER],
    "its tuples": [segment(words=[[a, b, text, p] for text, a, b, p in PIECES])],
    "whisper.cpp": {
        "transcription": [
            cpp(TEXT, 1, 3) | {"tokens": [cpp("[_BEG_]", 0, 0), *(cpp(*one) for one in PIECES)]}
        ]
    },
    "amazon": {"results": {"transcripts": [], "items": list(amazon_items(WORDS))}},
}
WITHOUT_CONFIDENCES = {
    "openai": {
        "text": TEXT,
        "segments": None,
        "words": records(
            [(t.strip(" -,."), a, b) for t, a, b, _ in PIECES], "word", "start", "end"
        ),
    },
    "transformers": {
        "text": TEXT,
        "chunks": [{"text": text, "timestamp": [a, b]} for text, a, b, _ in PIECES],
    },
    "whisper.cpp -ml 1": {"transcription": [cpp(*one[:3]) for one in PIECES]},
    "lhotse": {
        **{"id": "u", "recording_id": "talk", "start": 1, "duration": 2, "text": TEXT},
        "alignment": {"word": [[text, a, b - a, None] for text, a, b, _ in WORDS]},
    },
}
SEGMENTS = {
    "talk.json": json.dumps({"segments": [segment()]}, indent=1),
    "talk.wav.json": json.dumps({"transcription": [cpp(TEXT, 1, 3)]}),
    "talk.txt": json.dumps({"text": TEXT, "chunks": [{"text": TEXT, "timestamp": [1, 3]}]}),
    "talk.srt": "7\n00:00:01,000 --> 00:00:03,000\n{\\an8}<i>It's</i> well-known,\nZoë.\n\n",
    "talk.vtt": "WEBVTT\n\nSTYLE\n::cue {}\n\nfirst\n00:01.000 --> 00:03.000 line:0\n"
    "It&#39;s well-known, <c.red>Zoë.</c>\n\nNOTE the\nend\n",
    "talk.log": f"Detected language: English\n[00:01.000 --> 00:03.000] {TEXT}\n",
    "talk.tsv": f"start\tend\ttext\n1000\t3000\t{TEXT}\n",
    "talk.csv": f'My talk;;\n\nText;Start (s);End (s)\n"{TEXT}";1,0;3,0\n;;\n',
    "talk.labels": f"1.000\t3.000\t{TEXT}\n",
    "nemo.json": json.dumps(
        {"audio_filepath": "/a/talk.wav", "offset": 1, "duration": 2, "text": TEXT}
    ),
    "cuts.jsonl": json.dumps(
        {
            **{"id": "c", "start": 0.75, "duration": 9, "channel": 0},
            "supervisions": [
                {"id": "u", "recording_id": "talk", "start": 0.25, "duration": 2, "text": TEXT}
            ],
        }
    ),
}


def converted(path, form):
    return "".join(map(LINE_FORMATS[form], utterances_in(path, form)))


def ctm_of(words):
    return "".join(
        f"talk 1 {a:.3f} {b - a:.3f} {text}{''.join(f' {p:.3f}' for p in rest)}\n"
        for text, a, b, *rest in words
    )


@pytest.mark.parametrize("tool", WITH_CONFIDENCES | WITHOUT_CONFIDENCES)
def test_words_keep_their_times_and_confidences(tool, tmp_path):
    path = write(tmp_path / "talk", json.dumps((WITH_CONFIDENCES | WITHOUT_CONFIDENCES)[tool]))
    expected = WORDS if tool in WITH_CONFIDENCES else [word[:3] for word in WORDS]
    assert converted(path, "ctm") == ctm_of(expected)
    assert (summarize(path)["kind"], summarize(path)["times"]) == ("transcripts", "words")


@pytest.mark.parametrize("name", SEGMENTS)
def test_segments_keep_their_times_and_get_no_word_times(name, tmp_path):
    (path := tmp_path / f"{name}.gz").write_bytes(gzip.compress(SEGMENTS[name].encode()))
    assert converted(path, "stm") == f"talk 1 talk 1.000 3.000{TEXT}\n"
    with pytest.raises(WfstfeatError, match="lacks the word times"):
        converted(path, "ctm")


def test_words_that_whisperx_could_not_align_lie_between_their_neighbours(tmp_path):
    words = [{"word": "in", "start": 1, "end": 2}, {"word": "2014"}]
    words += [{"word": "for", "start": 3, "end": 4}, {"word": "$5", "start": float("nan")}]
    document = {"segments": [{"start": 1, "end": 6, "text": "in 2014 for $5", "words": words}]}
    expected = [("in", 1, 2), ("2014", 2, 3), ("for", 3, 4), ("$5", 4, 6)]
    assert converted(write(tmp_path / "talk.json", json.dumps(document)), "ctm") == ctm_of(expected)


def test_amazons_channels(tmp_path):
    sides = [list(amazon_items(words)) for words in (WORDS[1:], WORDS[:1])]
    channels = records(zip(("ch_0", "ch_1"), sides, strict=True), "channel_label", "items")
    results = {"transcripts": [], "items": [], "channel_labels": {"channels": channels}}
    path = write(tmp_path / "asrOutput.json", json.dumps({"jobName": "call", "results": results}))
    assert converted(path, "text") == "call-1 well-known, Zoë.\ncall-2 It's\n"


def test_repeated_cues_count_once_if_they_only_highlight_or_roll(tmp_path):
    def cues(*texts):
        return "".join(f"00:0{n}.000 --> 00:0{n + 1}.000\n{t}\n\n" for n, t in enumerate(texts))

    path = write(
        tmp_path / "talk.vtt", "WEBVTT\n\n" + cues("<u>no</u> no", "no no", "no <u>no</u>")
    )
    assert converted(path, "ctm") == ctm_of([("no", 0, 1), ("no", 2, 3)])
    write(path, "WEBVTT\n\n" + cues("a<00:00.500><c> b</c>", "a b", "a b\nc<00:02.500><c> d</c>"))
    assert converted(path, "text") == "talk a b c d\n"
    assert converted(write(path, cues("go on", "go on")), "text") == "talk go on go on\n"


@pytest.mark.parametrize("form", ["srt", "vtt", "json"])
def test_our_own_output_reads_back(form, tmp_path):
    hard = ["<unk>", "a-->b", "&amp;", "{\\an8}", "NOTE", "12", "[x]"] * 9
    words = tuple(TimedWord(word, n, n + 0.5, (), 0.25) for n, word in enumerate(hard))
    original = Hypothesis(Origin("u", "talk", channel="B"), len(hard), words, {"am": 1.0}, True)
    write_words(path := tmp_path / "talk.out", form, [original])
    assert converted(path, "text").split()[1:] == hard
    if form == "json":
        assert converted(path, "ctm") == LINE_FORMATS["ctm"](original)


@pytest.mark.parametrize(
    "text",
    [
        'id,text\nu1,"a, b"\nu2,c\n',
        "Text;Speaker;Utterance ID\na, b;ann;u1\nc;bob;u2\n",
        "sep=|\nu1|x y|a, b\nu2|z|c\n",
        "client_id\tpath\tsentence\n9\tclips/u1.mp3\ta, b\n8\tclips/u2.mp3\tc\n",
        "\tfile\ttext\n0\tC:\\my audio\\u1.wav\ta, b\n1\tu2.wav\tc\n",
        'u1,"a,\nb"\nu2,c\n',
        "u1,a, b\nu2,c\n",
        '```csv\nid,text,duration\nu1,"a, b",1\nu2,c,2\nTotal,,3\n```\n',
        "Datei;Satz\nu1;a, b\nu2;c\n",
        'id,hypothesis,reference\nu1,x,"a, b"\nu2,y,c\n',
        '{"audio_filepath":"u1.wav","text":"a, b","pred_text":"x"}\n'
        '{"audio_filepath":"u2.wav","text":"c","pred_text":"y"}\n',
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_tables_with_any_separator_and_header(text, name, tmp_path):
    if text.startswith("Datei") and name == "a.txt":
        text = text.partition("\n")[2]
    path = write(tmp_path / name, text)
    assert texts_by_id(path, is_reference=True) == {"u1": ("a,", "b"), "u2": ("c",)}
    assert texts_by_id(path)["u2"] == ("y" if "y" in text.splitlines()[-1] else "c",)


def test_quotation_marks_in_a_tsv_join_no_rows(tmp_path):
    path = write(tmp_path / "a.tsv", 'id\ttext\nu1\t"Go\nu2\tnow"\nu3\t"No," I said\n')
    assert list(texts_by_id(path).values()) == [('"Go',), ('now"',), ('"No,"', "I", "said")]


def test_a_folder_gives_each_recording_once_in_its_best_format(tmp_path):
    write(tmp_path / "talk.json", json.dumps(WITH_CONFIDENCES["whisper"]))
    for name in ("talk.srt", "talk.txt", "talk.wav", ".hidden/x.txt"):
        write(tmp_path / name, "not this")
    write(tmp_path / "silent.srt", "")
    write(tmp_path / "day 2" / "my notes.txt", "2 lines\nof text\n")
    expected = f"my_notes 2 lines of text\nsilent\ntalk{TEXT}\n"
    assert converted(tmp_path, "text") == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"results": {"channels": []}}', r"unknown layout \(it has results\)"),
        ("a", '{"id": "x", "text": "a", "words": [{"text": "a", "start": 250}]}', "unknown layout"),
        ("a.json", '[{"text": "a", "start": 0, "duration": 1}]', "unknown layout"),
        ("a.json", '{"segments": [\n{"start": 0, "end": 1, "text": "a', "a.json:2: is not valid"),
        (
            "a.json",
            '{"segments": [{"start": "x", "end": 1, "text": ""}]}',
            r"a.json:1: segments\[0\].start: expected a number, found 'x'",
        ),
        ("a.txt", 'Loading it\n{"text": "a b"}', "a.txt:1: is not valid JSON"),
        ("a.csv", "id,speaker\nu1,ann", "names no column of words"),
        ("a.csv", "start,end,text\n0,1,a\n,2,b", "a.csv:3: its start is ''"),
        ("a.txt", "{'text': 'a b'}", "Python's printout"),
        ("a.txt", '<?xml version="1.0"?>\n<tt>a</tt>', "XML"),
        ("a.ass", "[Script Info]\nTitle: a", "SubStation"),
        ("a.rttm", "SPEAKER a 1 0.5 1.5 <NA> <NA> ann <NA> <NA>", "RTTM"),
        ("a.srt", "just some words", "has no line like"),
        ("a.srt", "1\n0:01,0 --> 0:02,0\na\n\n2\n0:02,0 -> 0:03,0\nb", "a.srt:6: expected times"),
        ("a.csv", "u1,a b,c d\nu2,e f,g h", "name them id and text"),
        ("a.csv", "id,text,speaker\nu1,a, b,ann", "a.csv:2: has 4 cells for 3 columns"),
        ("a.csv", "id,text\nu1,a\nu1,b", "a.csv:3: the id u1 is on line 2 too"),
    ],
)
def test_other_files_are_refused(name, text, message, tmp_path):
    with pytest.raises(WfstfeatError, match=message):
        read_word_file(write(tmp_path / name, text))


def test_real_files_have_the_words_that_their_tools_give_as_the_whole_text():
    folder = available(SHARED / "formats" / "outputs")
    whole = json.loads((folder / "whisper-words.json").read_text())["text"]
    for suffix in ("json", "srt", "vtt", "tsv"):
        assert converted(folder / f"whisper-words.{suffix}", "text") == f"whisper-words{whole}\n"
    [whole] = json.loads((folder / "amazon.json").read_text())["results"]["transcripts"]
    assert converted(folder / "amazon.json", "text") == f"amazon {whole['transcript']}\n"
