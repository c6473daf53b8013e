from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from threadpoolctl import threadpool_limits

import wfstfeat
from tests.support import EXAMPLE, EXAMPLE_WORDS, run, write

BEAMS = {"beam": 13, "lattice_beam": 6}


@pytest.fixture(scope="session")
def speech(tmp_path_factory):
    """The example under four levels of noise, decoded by the command with the built-in model."""
    folder, random = tmp_path_factory.mktemp("speech"), np.random.default_rng(0)
    samples, rate = soundfile.read(EXAMPLE)
    paths = {}
    for number, noise in enumerate([0.003, 0.01, 0.02, 0.05]):
        paths[f"u{number}"] = path = folder / f"u{number}.wav"
        padded = np.pad(samples, (0, number * 800))
        soundfile.write(path, padded + random.normal(0, noise, len(padded)), rate)
    write(folder / "wav.scp", "".join(f"{key} {path}\n" for key, path in paths.items()))
    write(folder / "text", "".join(f"{key} {EXAMPLE_WORDS}\n" for key in paths))
    made = SimpleNamespace(
        folder=folder,
        paths=paths,
        texts=dict.fromkeys(paths, EXAMPLE_WORDS),
        lattices=folder / "all.lat",
        lm=folder / "bigram.arpa",
        recognizer=wfstfeat.Recognizer(**BEAMS),
    )
    beams = [f"--{name.replace('_', '-')}={beam}" for name, beam in BEAMS.items()]
    made.printed = run("decode", folder, *beams, "--lattices", made.lattices, "--format=json")
    with threadpool_limits(1):  # as in the command, so that the scores agree in their last bits
        made.results = [made.recognizer.decode(path) for path in paths.values()]
    run(
        "lm",
        write(folder / "sentences", f"{EXAMPLE_WORDS}\nENTER TWO\n"),
        "--order=2",
        "-o",
        made.lm,
    )
    return made
