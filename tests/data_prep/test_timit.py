"""A miniature in TIMIT's layout, whose phones are tones."""

import json
import subprocess

import numpy as np
import pytest
import soundfile

from tests.support import ROOT, refusal, run, warm_command, write
from wfstfeat.formats.speech.data_dir import read_transcribed

HERTZ = {"aa": 400, "ao": 400, "ux": 900, "em": 1500, "s": 2600, "tcl": 4000, "q": 200}
SPEAKERS = {
    "TRAIN/DR1/FCJF0": 8,
    "TRAIN/DR1/MDAC0": 8,
    "TRAIN/DR2/MARC0": 8,
    "TEST/DR1/FAKS0": 3,
    "TEST/DR1/MDAB0": 2,
    "TEST/DR2/MABW0": 1,
}


def write_sentence(stem, phones, random, case):
    edges = np.cumsum([0, *random.integers(1400, 2200, len(phones))])
    samples, lines = random.normal(0, 0.003, edges[-1]), ""
    for phone, first, end in zip(phones, edges, edges[1:], strict=False):
        samples[first:end] += 0.2 * np.sin(
            np.arange(end - first) * HERTZ.get(phone, 0) * np.pi / 8000
        )
        lines += f"{first} {end} {phone}\n"
    write(stem.with_suffix(case(".PHN")), lines)
    soundfile.write(stem.with_suffix(case(".WAV")), samples, 16000, "PCM_16", format="NIST")


def miniature(root, case=str):
    random = np.random.default_rng(0)
    for speaker, count in SPEAKERS.items():
        for name in ["SA1", *(f"SX{number}" for number in range(count))]:
            phones = random.permutation(["aa", "ux", "em", "s", "tcl"])
            write_sentence(root / case(f"{speaker}/{name}"), ["h#", *phones, "h#"], random, case)
    return root


@pytest.mark.parametrize("case", [str, str.lower])
def test_splits_and_phone_mapping(case, tmp_path):
    root = miniature(tmp_path / "timit", case)
    phones = ["h#", "q", "ao", "tcl", "ux", "pau", "em", "h#"]
    write_sentence(root / case("TEST/DR1/MDAB0/SI9"), phones, np.random.default_rng(0), case)
    run("prepare", "timit", root, "-o", tmp_path)
    parts = {
        name: read_transcribed(tmp_path / name) for name in ("train", "dev", "test", "test-full")
    }
    assert [len(utterances) for utterances, _ in parts.values()] == [24, 3, 3, 7]
    assert (parts["test"][0][0].id, parts["test"][1][0]) == ("mdab0_si9", ("ao", "cl", "uw", "m"))
    assert len((tmp_path / "train" / "lexicon.txt").read_text().splitlines()) == 47  # and silence
    marks = (tmp_path / "test" / "phones.ctm").read_text().splitlines()[:7]
    assert [line.split()[-1] for line in marks] == ["sil", "ao", "cl", "uw", "sil", "m", "sil"]

    pair = (write(tmp_path / "ref", "u ao cl uw m"), write(tmp_path / "hyp", "u aa uw vcl n"))
    counts = json.loads(run("score", *pair, "--map=timit-39", "--json"))
    assert (counts["words"], counts["errors"]) == (3, 1)

    write(root / case("TEST/DR1/MDAB0/SI9.PHN"), "0 100 h#\n100 200 xx\n")
    assert ":2: expected two sample numbers" in refusal("prepare", "timit", root, "-o", tmp_path)


@pytest.mark.slow
def test_the_phone_recipe_makes_its_tables_from_time_marks(tmp_path):
    miniature(tmp_path / "timit")
    settings = {
        "CORPUS": "timit",
        "CORPORA": tmp_path,
        "OUT": tmp_path / "out",
        "WFSTFEAT": warm_command(),
    }
    settings["DETECTOR_OPTIONS"] = "--hidden-units 32 --epochs 12"
    make = [
        "make",
        "-j2",
        "-C",
        ROOT / "recipes" / "phones",
        *(f"{k}={v}" for k, v in settings.items()),
    ]
    result = subprocess.run(make, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr[-3000:]
    lines = (tmp_path / "out" / "results.md").read_text().splitlines()
    rows = [line.strip("| ").split(" | ") for line in lines if line.startswith("| ")]
    accuracies = {row[0].split()[0]: row[-1] for row in rows if row[0] not in ("system", "---")}
    assert (
        " ".join(accuracies)
        == "ml-mfcc mmi-mfcc ml-feat mmi-feat m-hmm f-resc d-resc oracle oracle-manner"
    )
    assert min(map(float, accuracies.values())) >= 75
