import unicodedata

import pytest

from tests.support import CORPORA, attempt, available, refusal, run, write
from wfstfeat.data_prep.fsdd import read_fsdd
from wfstfeat.data_prep.listing import plain_words, read_listing
from wfstfeat.formats.language.feature_table import read_feature_table
from wfstfeat.formats.language.lexicon import read_lexicon


def derived(folder, phones, *options):
    run("table", write(folder / "lexicon", f"word {phones}\n"), *options, "-o", folder / "table")
    table = read_feature_table(folder / "table")
    rows = {phone: " ".join(map(">".join, row)) for phone, row in table.rows.items()}
    return list(table.values), rows


def test_features_follow_the_chart_and_the_diacritics(tmp_path):
    phones = "ʃ t͡s ʦ ˈyː aʊ̯ ã pʰ n̥ ç w é"  # noqa: RUF001
    features, rows = derived(tmp_path, unicodedata.normalize("NFD", phones))
    assert features[5:] == ["long", "nasalised", "aspirated"]
    assert [rows[phone] for phone in phones.split()] == [
        "-voice fricative postalveolar nil nil - - -",
        "-voice stop>fricative alveolar nil nil - - -",
        "-voice stop>fricative alveolar nil nil - - -",
        "+voice vowel close front +round + - -",
        "+voice vowel open>near-close front>back -round>+round - - -",
        "+voice vowel open front -round - + -",
        "-voice stop bilabial nil nil - - +",
        "-voice nasal alveolar nil nil - - -",
        "-voice fricative palatal nil nil - - -",
        "+voice approximant velar nil +round - - -",
        "+voice vowel close-mid front -round - - -",
    ]


def test_coarse_values_are_the_papers_and_what_they_merge_is_reported(tmp_path):
    _, rows = derived(tmp_path, "f ə e ɛ", "--values=kirchhoff")
    assert (rows["f"], rows["ə"]) == (
        "-voice fricative labial nil nil",
        "+voice vowel mid nil -round",
    )
    assert "apart: e/ɛ" in attempt("table", tmp_path / "lexicon", "--values=kirchhoff").stderr


def test_other_alphabets_are_refused(tmp_path):
    lexicon = write(tmp_path / "lexicon", "a ə\nbee B IY1\n")
    assert "lexicon:2: these phones are not IPA: B, IY1" in refusal("table", lexicon)


def test_text_becomes_plain_words():
    text = "„Groß-Gerau“, sagt\N{RIGHT SINGLE QUOTATION MARK}s: 'Ja!' Sil\N{SOFT HYPHEN}be…"
    assert plain_words(text) == ["groß", "gerau", "sagt's", "ja", "silbe"]


@pytest.mark.parametrize(
    ("header", "line", "speaker"),
    [
        ("", "r{0}|Wort {0}.", "speaker"),
        ("file_name|text\r\n", "wavs/r{0}.wav | Wort {0}\r", "speaker"),
        ("", "r{0}|W. {0}|Wort {0}", "speaker"),
        ("", "r{0}|eva|Wort {0}", "eva"),
    ],
)
def test_lists_as_people_write_them(header, line, speaker, tmp_path):
    for number in range(20):
        write(tmp_path / "wavs" / f"r{number}.wav", "")
    write(tmp_path / "metadata.csv", header + "\n".join(map(line.format, range(20))))
    splits = read_listing(tmp_path)
    assert [len(splits[name].utterances) for name in ("train", "dev", "test")] == [16, 2, 2]
    last = splits["test"].utterances[-1]
    assert (last.path.name, last.speaker) == ("r19.wav", speaker)
    assert splits["test"].transcripts[last.id] == ["wort", "19"]


@pytest.mark.parametrize(
    "text",
    [
        'a,Mary Ann,"Yes, go."\nb,Mary Ann,No\n,,',
        '"a"|"Mary Ann"|"Yes, go."\nb|Mary Ann|No',
        "sep=;\nSentence;Age;Speaker;Path\nYes, go.;31;Mary Ann;a.wav\nNo;31;Mary Ann;b.wav",
        "name\tspeaker\ttext\tnote\na\tMary Ann\tYes, go.\tloud\nb\tMary Ann\tNo",
    ],
)
def test_a_list_from_a_spreadsheet(text, tmp_path, caplog):
    for name in "ab":
        write(tmp_path / f"{name}.wav", "")
    [split] = read_listing(write(tmp_path / "list", text)).values()
    assert split.transcripts == {"a": ["yes", "go"], "b": ["no"]}
    assert {one.speaker for one in split.utterances} == {"Mary_Ann"}
    assert "fewer than ten lines" in caplog.text


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a,x\nb,yes, go", "2: has 3 cells"),
        ("a|ann|x\nb|ann|", "2: expected"),
        ("a|x\nb|y", "2: there is no recording 'b'"),
        ("a|x\na|y", "2: a is on"),
        ("a x", "1: expected"),
    ],
)
def test_mistakes_in_a_list(text, complaint, tmp_path):
    write(tmp_path / "a.wav", "")
    assert complaint in refusal(
        "prepare", "list", write(tmp_path / "l", text), "-o", tmp_path / "d"
    )


def test_the_german_lexicon_spells_every_prepared_word():
    splits = read_listing(available(CORPORA / "german"))
    assert [len(split.utterances) for split in splits.values()] == [560, 70, 70]
    words = {w for split in splits.values() for said in split.transcripts.values() for w in said}
    assert words == set(read_lexicon(CORPORA / "german" / "lexicon.txt").entries)


def test_fsdd_is_split_by_take(tmp_path):
    for take in (0, 4, 5, 9, 10):
        write(tmp_path / "recordings" / f"7_ann_{take}.wav", "")
    splits = read_fsdd(tmp_path)
    assert splits["dev"].transcripts == {"7_ann_5": ["SEVEN"], "7_ann_9": ["SEVEN"]}
    assert [(one.id, one.speaker) for one in splits["train"].utterances] == [("7_ann_10", "ann")]
