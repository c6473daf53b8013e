"""What only Python has: sentences, lists and results as arguments, threads and pickles."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, write
from wfstfeat import WfstfeatError, builtin
from wfstfeat.api.results import paths_of
from wfstfeat.lattice.lattice import renumbered, words_held
from wfstfeat.rescoring.streams import StreamFile


@pytest.fixture(scope="module")
def unnamed(speech):
    """The same results, from samples. They all have the id `speech`."""
    return [speech.recognizer.decode(*soundfile.read(path)) for path in speech.paths.values()]


@pytest.fixture(scope="module")
def streamed(speech):
    """The example twice over, and the two results that a stream gives for it."""
    samples, rate = soundfile.read(EXAMPLE)
    audio = np.concatenate([samples, np.zeros(rate), samples])
    stream = speech.recognizer.stream(rate, normalize_by=audio)
    results = stream.feed(audio) + stream.finish()
    assert [result.text for result in results] == [EXAMPLE_WORDS] * 2
    return audio, rate, results


def with_own_words(result):
    """The lattice as a search with an open vocabulary would give it."""
    lattice = paths_of(result.lattice)
    schema = replace(lattice.schema, has_own_words=True).covering(words_held(lattice))
    return wfstfeat.Lattice(replace(next(renumbered([lattice], schema.words)), schema=schema))


@pytest.mark.parametrize(
    ("reference", "hypothesis", "counts"),
    [
        ("the cat", "the hat", (2, 1, 0, 0)),
        ("The cat.", "", (2, 0, 2, 0)),
        ("yes", "yes yes", (1, 0, 0, 1)),
        ("and/or 3.5 at example.com", ["and/or 3.5"], (4, 0, 2, 0)),
        ("café noir", "cafe\u0301 noir", (2, 0, 0, 0)),
        (["a b", ""], ("a", "c"), (2, 0, 1, 1)),
        ([["a", "b"], ["c"]], np.array(["a b", "d"]), (3, 1, 0, 0)),
        ([["ref.txt"]], [["hyp.txt"]], (1, 1, 0, 0)),
        ({1: "a b", 2: "c"}, {2: "c", 3: "d"}, (3, 0, 2, 0)),
    ],
)
def test_sentences_are_scored_in_any_container(reference, hypothesis, counts):
    found = wfstfeat.score(reference, hypothesis)
    assert (found.words, found.substitutions, found.deletions, found.insertions) == counts


def test_the_options_of_scoring():
    assert wfstfeat.score("a b", "A b", case_sensitive=True).errors == 1
    assert wfstfeat.score("ok uh go", "okay go", map={"ok": "okay", "uh": None}).errors == 0
    marked = ("(uh) { a / an } ca- cat", "an cab cat")
    assert wfstfeat.score(*marked, rules="sclite").errors == 0
    assert wfstfeat.score(*marked, rules="sclite", no_optional=True, no_fragments=True).errors == 2


@pytest.mark.parametrize(
    ("reference", "hypothesis"),
    [
        ("ref.txt", "hyp.txt"),
        ("data/test/text", "the cat"),
        ("the cat", "my output.ctm"),
        ("the cat", "my data/hpy"),
        ("text", "hpy"),
        ("txet", ["a", "b"]),
        (Path("txet"), "the cat"),
        (["ref.txt"], ["hyp.txt"]),
    ],
)
def test_a_mistyped_file_name_is_refused(tmp_path, monkeypatch, reference, hypothesis):
    monkeypatch.chdir(write(tmp_path / "text", "u1 the cat\n").parent)
    (tmp_path / "my data").mkdir()
    with pytest.raises(WfstfeatError, match="file"):
        wfstfeat.score(reference, hypothesis)


def test_a_lone_word_that_may_be_a_file_name_gets_a_warning(caplog):
    assert wfstfeat.score("yes", "Yes").errors == wfstfeat.score(["no"], ["go"]).errors - 1 == 0
    assert not caplog.text
    assert wfstfeat.score("txet", "hpy").errors == 1
    assert "there is no file 'txet'" in caplog.text


def test_results_without_ids_pair_by_position(speech, unnamed):
    texts = [result.text for result in speech.results]
    assert len(set(texts)) > 1
    for reference in (texts, dict(zip("dcba", texts, strict=True)), speech.results):
        assert wfstfeat.score(reference, unnamed).errors == 0
    assert wfstfeat.score(texts[::-1], unnamed).errors > 0
    tuned = wfstfeat.tune(speech.results, speech.texts, weights="am=0.002")
    assert wfstfeat.tune(unnamed, [EXAMPLE_WORDS] * 4, weights="am=0.002") == tuned
    with pytest.raises(WfstfeatError, match="paired by position"):
        wfstfeat.score(texts[1:], unnamed)


def test_results_with_ids_pair_by_id(speech):
    assert wfstfeat.score(speech.results[::-1], speech.results).errors == 0
    combined = wfstfeat.rover([speech.results, speech.results[::-1]])
    assert combined.texts == {result.id: result.text for result in speech.results}


def test_a_combination_keeps_the_order_of_lists_and_can_be_tuned_and_scored(tmp_path):
    truth = [f"word{number} and more" for number in range(12)]
    wrong = [text.replace("more", "less") for text in truth]
    assert wfstfeat.rover([wrong, truth, wrong]).text.splitlines() == wrong
    file = write(tmp_path / "text", "".join(f"u{n} {text}\n" for n, text in enumerate(truth)))
    for reference in (truth, file):
        combined = wfstfeat.rover([wrong, truth, wrong], tune=reference)
        assert max(combined.weights, key=combined.weights.get) == "system2"
        assert wfstfeat.score(reference, combined).errors == 0


def test_a_streams_results_are_scored_by_time_and_combined_as_one(speech, streamed, tmp_path):
    audio, rate, results = streamed
    lines = (f"speech 1 me {start} {start + 3.3} {EXAMPLE_WORDS}\n" for start in (0, 3.3))
    found = wfstfeat.score(write(tmp_path / "ref.stm", "".join(lines)), results)
    assert (found.utterances, found.words, found.errors) == (2, 12, 0)
    combined = wfstfeat.rover([results, speech.recognizer.decode(audio, rate)])
    assert combined.text == f"{EXAMPLE_WORDS} {EXAMPLE_WORDS}"


def test_rescoring_refuses_audio_of_another_length(speech):
    rescorer, (samples, rate) = wfstfeat.Rescorer({"new": builtin.MODEL}), soundfile.read(EXAMPLE)
    result = speech.recognizer.decode(samples, rate)
    for audio, its_rate in [(np.tile(samples, 2), rate), (samples[:-800], rate), (samples, 8000)]:
        with pytest.raises(WfstfeatError, match="frames, and its lattice has"):
            rescorer.rescore(result, audio, its_rate)


def test_an_excerpt_is_rescored_with_the_whole_audio(streamed):
    (audio, rate, results), rescorer = streamed, wfstfeat.Rescorer({"new": builtin.MODEL})
    for result in results:
        costs = rescorer.rescore(result, audio, rate).costs
        assert costs["new"] == pytest.approx(costs["am"], rel=1e-3)
    with pytest.raises(WfstfeatError, match="ends before the lattice"):
        rescorer.rescore(results[-1], audio[:-rate], rate)


def test_lattices_with_their_own_words(speech, monkeypatch):
    lattices, opened, original = list(map(with_own_words, speech.results)), [], StreamFile.open
    assert len({paths_of(lattice).schema.words for lattice in lattices}) > 1
    tuned = wfstfeat.tune(speech.results, speech.texts, weights="am=0.002")
    assert wfstfeat.tune(lattices, speech.texts, weights="am=0.002") == pytest.approx(tuned)

    expected = list(map(wfstfeat.Rescorer({"lm": speech.lm}).rescore, speech.results))
    monkeypatch.setattr(StreamFile, "open", lambda *given: opened.append(1) or original(*given))
    found = list(map(wfstfeat.Rescorer({"lm": speech.lm}).rescore, lattices))
    assert len(opened) == 1
    assert [result.text for result in found] == [result.text for result in expected]
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.costs == pytest.approx(theirs.costs)


def test_the_weight_of_unknown_words_may_turn_negative(speech):
    def tuned(name):
        """The column marks the arcs of words that the true sentence has, so they need a bonus."""
        lattices = []
        for result in speech.results:
            paths = paths_of(result.lattice)
            marks = np.isin(paths.schema.words, EXAMPLE_WORDS.split())[paths.words]
            schema = replace(paths.schema, weights=paths.schema.weights | {name: 0.0})
            costs = np.column_stack([paths.costs, marks.astype("f4")])
            lattices.append(wfstfeat.Lattice(replace(paths, schema=schema, costs=costs)))
        return wfstfeat.tune(lattices, speech.texts)[name]

    assert tuned("unknown") < 0 <= tuned("other")


def test_rescorers_and_aligners_serve_threads_and_survive_pickling(speech):
    rescorer = wfstfeat.Rescorer({"lm": speech.lm, "new": builtin.MODEL}, weights={"new": 0.05})
    aligner, work = (
        wfstfeat.Aligner(),
        list(zip(speech.results, speech.paths.values(), strict=True)),
    )

    def both(rescorer, aligner, result, path):
        return rescorer.rescore(result, path), aligner.align(path, result.text)

    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(lambda job: both(rescorer, aligner, *job), work * 2))
    copies = pickle.loads(pickle.dumps((rescorer, aligner)))
    assert shared == [both(*copies, *job) for job in work] * 2
    assert pickle.loads(pickle.dumps(shared)) == shared


def test_a_build_over_its_budget_raises_and_writes_nothing(tmp_path):
    with pytest.raises(WfstfeatError, match="passed the budget of 1e-06 GB after"):
        wfstfeat.build_graph(grammar="digits", max_memory=1e-6, output=tmp_path / "graph")
    assert not list(tmp_path.iterdir())


def test_memory_that_the_caller_holds_does_not_count_against_a_build():
    wfstfeat.build_graph(grammar="digits")  # so that the build below imports nothing
    held = np.ones(100_000_000, np.uint8)
    assert "FOUR" in map(str.upper, wfstfeat.build_graph(grammar="digits", max_memory=0.08).words)
    assert held.all()
