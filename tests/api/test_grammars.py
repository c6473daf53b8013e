"""A grammar's tags, its rejection of other speech, and its words' confidences."""

import json

import numpy as np
import pytest

import wfstfeat
from tests.support import EXAMPLE, run, write
from wfstfeat.formats.language.jsgf import expand_jsgf
from wfstfeat.formats.transcripts.hypotheses import TimedWord

DIGITS = "<digit> = two | four | five | seven | nine;"
TAGGED = f"public <s> = (enter {{ADD}} | erase {{REMOVE}}) <digit>+ {{NUMBER}}; {DIGITS}"
OTHER = "public <s> = close the window | play some music | stop;"


@pytest.mark.parametrize(
    ("rules", "sentence", "expected"),
    [
        ("public <s> = a {x} b c {y};", "a b c", "x=a y=c"),
        ("public <s> = (a {x} b) {y} {z};", "a b", "x=a y=a+b z=a+b"),
        ("public <s> = (a {x})+ b;", "a a b", "x=a x=a"),
        ("public <s> = [a] {x} b;", "b", "x="),
        ("public <s> = /1/ a {x} | /2/ a {y};", "a", "y=a"),
        ("public <s> = a {x} | a {y};", "a", "x=a"),
        ("public <s> = <t> {y} c; <t> = (a <t>) {x} | b;", "a a b c", "x=a+b x=a+a+b y=a+a+b"),
        ("public <s> = <t> d; <t> = a <u> {x}; <u> = b [<t>];", "a b a b d", "x=b x=b+a+b"),
        ('public <s> = "a b" {x\\}/*y*/};', "a b", "x}/*y*/=a+b"),
        ("public <s> = <NULL>* {x} a;", "a", "x="),
        ("public <s> = a {x} b;", "a", ""),
    ],
)
def test_tags_and_their_words(rules, sentence, expected, tmp_path):
    tagger = expand_jsgf(write(tmp_path / "g.jsgf", rules)).tagger
    words = [TimedWord(word, n, n + 1, ()) for n, word in enumerate(sentence.split())]
    tags = tagger(words, 0)
    assert " ".join(f"{tag.tag}={tag.text.replace(' ', '+')}" for tag in tags) == expected
    assert all(tag.end - tag.start == len(tag.text.split()) for tag in tags)


def test_a_stray_tag_is_reported_and_the_grammar_still_works(tmp_path, caplog):
    found = expand_jsgf(write(tmp_path / "g.jsgf", "\npublic <s> = {x} a;"))
    assert (found.tagger, list(found.acceptor.output_symbols.values())) == (None, ["<eps>", "a"])
    assert "g.jsgf:2: a tag follows no word" in caplog.text


def test_tags_and_confidences_survive_stored_graphs_and_lattices(tmp_path):
    grammar, graph, lattices = write(tmp_path / "g.jsgf", TAGGED), tmp_path / "g", tmp_path / "l"
    printed = run("decode", "--grammar", grammar, EXAMPLE, "--format", "json")
    found = json.loads(printed)
    assert [(tag["tag"], tag["text"]) for tag in found["tags"]] == [
        ("ADD", "enter"),
        ("NUMBER", "four seven two nine five"),
    ]
    assert found["tags"][1]["start"] == found["words"][1]["start"]
    run("graph", "--grammar", grammar, "-o", graph)
    run("decode", "--graph", graph, EXAMPLE, "--lattices", lattices)
    assert run("rescore", lattices, "--format", "json") == printed
    by_mbr = json.loads(run("rescore", lattices, "--format", "json", "--mbr"))
    assert by_mbr["tags"] == found["tags"]


def test_a_changed_tag_is_not_served_from_the_cache(tmp_path):
    for name in ("ADD", "PLUS"):
        grammar = write(tmp_path / "g.jsgf", TAGGED.replace("ADD", name))
        assert wfstfeat.Recognizer(grammar=grammar).decode(EXAMPLE).tags[0].tag == name


def test_other_speech_is_rejected_or_else_doubted(tmp_path):
    other, right = write(tmp_path / "o.jsgf", OTHER), write(tmp_path / "r.jsgf", TAGGED)
    assert run("decode", "--grammar", other, "--garbage", EXAMPLE) == "synthetic <unk>\n"
    kept = wfstfeat.Recognizer(grammar=right, garbage=True).decode(EXAMPLE)
    assert kept.text == "enter four seven two nine five"
    assert min(word.confidence for word in kept.words) > 0.8
    forced = wfstfeat.Recognizer(grammar=other).decode(EXAMPLE)
    assert np.mean([word.confidence for word in forced.words]) < 0.3
    costly = wfstfeat.Recognizer(grammar=other, garbage=True, garbage_cost=500).decode(EXAMPLE)
    assert costly.text == forced.text


@pytest.mark.parametrize("skip_blanks", [1.0, 0.99])
def test_a_network_s_words_are_doubted_too(skip_blanks, tmp_path):
    tokens = ["<pad>", "|", *"gonst"]
    scores = 12.0 * np.eye(7)[[0, 0, 0, 0, 2, 0, 0, 3, 0, 0, 0, 0]]
    confidences = {}
    for word in ("go", "st"):
        grammar = write(tmp_path / "g.jsgf", f"public <s> = {word};")
        recognizer = wfstfeat.Recognizer(grammar=grammar, tokens=tokens, skip_blanks=skip_blanks)
        confidences[word] = recognizer.decode_scores(scores).words[0].confidence
    assert confidences["go"] > 0.9 > 0.1 > confidences["st"]


def test_garbage_needs_a_grammar_and_numbers_need_words(tmp_path):
    with pytest.raises(wfstfeat.WfstfeatError, match="garbage needs grammar"):
        wfstfeat.Recognizer(garbage=True)
    with pytest.raises(wfstfeat.WfstfeatError, match="write numbers as words"):
        wfstfeat.Recognizer(grammar=write(tmp_path / "g.jsgf", "public <s> = room 12;"))


def test_a_small_acoustic_weight_does_not_cast_doubt_on_right_words(tmp_path):
    grammar = write(tmp_path / "g.jsgf", "public <s> = enter four seven two nine five;")
    found = wfstfeat.Recognizer(grammar=grammar, weights={"am": 0.01}).decode(EXAMPLE)
    assert min(word.confidence for word in found.words) > 0.8
