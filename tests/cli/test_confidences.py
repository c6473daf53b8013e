import json
from dataclasses import replace

import pytest

from tests.support import CORPORA, attempt, available, refusal, run, write
from wfstfeat.lattice.archive import LatticeArchive, write_lattices


@pytest.fixture(scope="module")
def unsure(tones, tmp_path_factory):
    """Lattices in which the acoustics count so little that there are errors."""
    lattices = tmp_path_factory.mktemp("unsure") / "unsure.lat"
    run(*tones.decode, tones.test, "--weights=am=0.0007", "--lattices", lattices)
    return lattices


def test_posteriors_agree_between_the_commands(unsure, tmp_path):
    # A grammar's confidences also weigh the garbage model, and a confusion network's do not.
    archive, unsure = LatticeArchive(unsure), tmp_path / "plain.lat"
    with write_lattices(unsure, archive.schema) as store:
        for lattice in archive:
            store(replace(lattice, garbage_costs=None))
    chosen = [
        json.loads(line) for line in run("rescore", unsure, "--mbr", "--format=json").splitlines()
    ]
    networks = run("lattice", "confusion-network", unsure, "--json").splitlines()
    for found, network in zip(chosen, map(json.loads, networks), strict=True):
        leaders = [
            (words[0]["word"], words[0]["confidence"])
            for words in network["places"]
            if words[0]["confidence"] > 1 - sum(word["confidence"] for word in words)
        ]
        assert [word["word"] for word in found["words"]] == [word for word, _ in leaders]
        assert [word["confidence"] for word in found["words"]] == pytest.approx(
            [posterior for _, posterior in leaders], abs=0.002
        )
    places = run("lattice", "confusion-network", unsure).split("[")[1:]
    assert any("<eps>" in place for place in places)
    for place in places:
        assert sum(map(float, place.split("]")[0].split()[1::2])) == pytest.approx(1, abs=0.01)


def test_the_larger_share_prevails(tones, unsure, tmp_path):
    sure = run("rescore", tones.lattices)
    combine = ("lattice", "combine", f"a={tones.lattices}", unsure)
    assert run(*combine, "--shares", "a=10") == sure
    assert run(*combine, "--shares", "unsure=100") != sure
    assert "the systems are a, unsure" in refusal(*combine, "--shares", "b=1")
    run(*tones.decode, tones.test / "u003.wav", "--lattices", tmp_path / "one.lat")
    result = attempt("lattice", "combine", tmp_path / "one.lat", tones.lattices)
    assert result.stdout == sure
    assert "one.lat: lacks these" in result.stderr


def test_confidences_on_real_speech_beat_the_accuracy_alone(tmp_path):
    run("prepare", "an4", available(CORPORA / "an4"), "-o", tmp_path)
    dev, lattices, ctm = tmp_path / "dev", tmp_path / "dev.lat", tmp_path / "dev.ctm"
    run("decode", dev, "--format=ctm", "--lattices", lattices, "-o", ctm)
    raw = json.loads(run("score", dev, ctm, "--json"))["nce"]
    assert raw > 0
    # This checks that the fit is applied, so it is made on the same speech.
    fitted = json.loads(run("calibrate", dev, ctm, "-o", tmp_path / "fit.toml", "--json"))["nce"]
    assert fitted > raw + 0.002
    run("rescore", lattices, "--format=ctm", "--calibration", tmp_path / "fit.toml", "-o", ctm)
    assert json.loads(run("score", dev, ctm, "--json"))["nce"] == pytest.approx(fitted, abs=0.001)


def test_calibration_needs_confidences(unsure, tmp_path):
    reference, ctm = write(tmp_path / "ref", "u a\n"), write(tmp_path / "h.ctm", "u 1 0 1 a\n")
    assert "h.ctm: has no confidences" in refusal("calibrate", reference, ctm)
    assert "needs --format ctm or json" in refusal("rescore", unsure, "--calibration", reference)
