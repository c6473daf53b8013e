"""Each job gives the same result through the command and through Python."""

import dataclasses
import json

import pytest
import soundfile

import wfstfeat
from tests.support import EXAMPLE, run, write
from wfstfeat import builtin


def assert_same(printed, results):
    """`printed` is a command's output with --format json."""
    rows = [json.loads(line) for line in printed.splitlines()]
    assert any(row["words"] for row in rows)
    for row, result in zip(rows, results, strict=True):
        assert (row["id"], row["text"], row["complete"]) == (
            result.id,
            result.text,
            result.complete,
        )
        assert row["costs"] == pytest.approx(result.costs, abs=1e-3)
        for theirs, ours in zip(row["words"], result.words, strict=True):
            assert (theirs["start"], theirs["end"]) == (ours.start, ours.end)
            assert theirs.get("confidence") == pytest.approx(ours.confidence, abs=1e-3)


def test_decode(speech):
    assert_same(speech.printed, speech.results)


@pytest.mark.parametrize("phones", [False, True])
def test_align(phones):
    text, aligner = "Enter four, seven two nine five!", wfstfeat.Aligner()
    result = aligner.align(EXAMPLE, text, phones=phones)
    assert_same(
        run("align", EXAMPLE, "--text", text, "--format=json", *["--phones"] * phones), [result]
    )
    samples, rate = soundfile.read(EXAMPLE)
    assert aligner.align(samples, text.split(), rate, phones=phones).words == result.words


@pytest.mark.parametrize("kind", ["grammar", "lm", "phone_lm", "ctc"])
def test_graph(speech, tmp_path, kind):
    tokens = write(tmp_path / "tokens", "\n".join("-|EFINORSTUVW"))
    options = {
        "grammar": {"grammar": "digits", "garbage_cost": 3, "weights": "am=0.2"},
        "lm": {"lm": speech.lm, "silence_probability": 0.3},
        "phone_lm": {"phone_lm": builtin.PHONE_BIGRAM},
        "ctc": {"lm": speech.lm, "tokens": tokens, "blank": 0},
    }[kind]
    flags = (f"--{name.replace('_', '-')}={value}" for name, value in options.items())
    run("graph", *flags, "-o", tmp_path / "theirs")
    wfstfeat.build_graph(**options, output=tmp_path / "ours")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()


def test_rescore(speech):
    streams, weights = {"lm": speech.lm, "again": builtin.MODEL}, "am=0.02,again=0.05"
    flags = (f"--stream={name}={path}" for name, path in streams.items())
    data = ("--data", speech.folder, "--weights", weights, "--format=json")
    rescorer = wfstfeat.Rescorer(streams, weights=weights)
    results = map(rescorer.rescore, speech.results, speech.paths.values())
    assert_same(run("rescore", speech.lattices, *flags, *data), results)


@pytest.mark.parametrize("form", ["wfstfeat", "slf", "kaldi"])
def test_read_lattices(speech, tmp_path, form):
    path = tmp_path / "lat.1"
    run("lattice", "convert", speech.lattices, "--format", form, "-o", path)
    words = next(tmp_path.glob("*.words.txt"), None)
    printed = run(
        "rescore", path, "--weights=words=2", "--format=json", *[f"--words={words}"] * bool(words)
    )
    lattices = wfstfeat.read_lattices(path, weights={"words": 2}, words=words)
    assert_same(printed, [lattice.best() for lattice in lattices])
    assert lattices[0].best().text == speech.results[0].text


def test_tune(speech):
    start = "am=0.05,words=4"
    flags = ("--ref", speech.folder, "--weights", start, "--seed=3", "--restarts=2", "--json")
    printed = json.loads(run("tune", speech.lattices, *flags))
    assert printed["errors"] < printed["errors_before"]
    for lattices, reference in [
        (speech.lattices, speech.folder),
        (str(speech.lattices), list(speech.texts.values())),
        (wfstfeat.read_lattices(speech.lattices), str(speech.folder / "text")),
        (speech.results, speech.texts),
        ({result.id: result.lattice for result in speech.results}, speech.texts),
    ]:
        tuned = wfstfeat.tune(lattices, reference, weights=start, seed=3, restarts=2)
        assert tuned == printed["weights"]


@pytest.fixture(scope="module")
def systems(speech, tmp_path_factory):
    """Three systems that make different errors, as CTM files and as results."""
    folder, files, results = tmp_path_factory.mktemp("systems"), {}, {}
    for name, weights in {"a": "words=0", "b": "words=-6", "c": "words=12"}.items():
        files[name] = folder / f"{name}.ctm"
        run("rescore", speech.lattices, "--weights", weights, "--format=ctm", "-o", files[name])
        results[name] = list(map(wfstfeat.Rescorer(weights=weights).rescore, speech.results))
    assert len({tuple(one.text for one in system) for system in results.values()}) == 3
    return files, results


@pytest.mark.parametrize("kind", ["plain", "nist", "tuned"])
def test_rover(speech, systems, tmp_path, kind):
    files, results = systems
    options = {
        "plain": {},
        "nist": {"method": "maxconf", "alpha": 0.7, "align": "nist"},
        "tuned": {"lm": speech.lm, "tune": speech.folder, "seed": 1},
    }[kind]
    printed = run("rover", *files.values(), *(f"--{k}={v}" for k, v in options.items()))
    combined = wfstfeat.rover(list(files.values()), **options)
    combined.save(tmp_path / "ours")
    assert (tmp_path / "ours").read_text() == printed
    assert [word.word for word in combined.words] == printed.split()[4::6]
    assert wfstfeat.rover(results, **options).texts == combined.texts
    assert wfstfeat.rover(results | {"b": files["b"]}, **options).texts == combined.texts


def test_score(speech, systems):
    files, results = systems
    flags = ("--json", "--alignments", "--confusions=1000")
    printed = json.loads(run("score", speech.folder, files["b"], *flags))
    assert printed["errors"] > 0
    for reference, hypothesis in [
        (speech.folder, files["b"]),
        (str(speech.folder), results["b"]),
        (speech.texts, str(files["b"])),
        (speech.texts, {result.id: result.text for result in results["b"][::-1]}),
        (list(speech.texts.values()), results["b"]),
    ]:
        found = json.loads(json.dumps(dataclasses.asdict(wfstfeat.score(reference, hypothesis))))
        assert found == {name: printed[name] for name in found}
