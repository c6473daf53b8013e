import json

from tests.support import EXAMPLE, refusal, run, write


def test_a_phone_that_the_model_lacks(tones, tmp_path):
    lexicon = write(tmp_path / "dic", tones.lexicon.read_text() + "ma M QQ\n")
    grammar = write(tmp_path / "g.jsgf", "public <s> = ma;")
    common = ("--model", tones.model, "--lexicon", lexicon, "-o", tmp_path / "out")
    for command in (("graph", "--grammar", grammar), ("align", tones.test)):
        assert "dic:7: ma uses the phone QQ" in refusal(*command, *common)
    assert not (tmp_path / "out").exists()


def test_a_grammar_word_that_the_lexicon_lacks(tmp_path):
    grammar = write(tmp_path / "g.jsgf", "public <s> = one | b4nana;")
    assert "uses b4nana" in refusal("graph", "--grammar", grammar, "-o", tmp_path / "out")


def test_info(tones):
    model, graph = (json.loads(run("info", path, "--json")) for path in (tones.model, tones.graph))
    assert model["fingerprint"] == graph["fingerprint"]
    assert (model["sample_rate"], graph["words"]) == (8000, 5)
    assert "2.8" in run("info", EXAMPLE)
    assert json.loads(run("info", tones.lexicon, "--json"))["pronunciations"] == 6
