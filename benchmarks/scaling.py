"""How decoding scales with cores and length, and training with the amount of speech.

python benchmarks/scaling.py cores MODEL GRAPH DATA LM SCORES [CASE…]
python benchmarks/scaling.py lengths MODEL GRAPH DATA BABBLE
python benchmarks/scaling.py training DATA LEXICON ALIGNER [CASE…]
python benchmarks/scaling.py cluster DATA LEXICON ALIGNER

SCORES is a folder with wav2vec2.npz and vocab.json. A CASE is the start of a row's name.
A child's peak memory starts from its parent's, so this process holds little and imports little.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import soundfile

from wfstfeat.arrays import Floats
from wfstfeat.formats.speech.audio import read_audio
from wfstfeat.formats.speech.data_dir import read_data_dir

COMMAND = Path(sys.executable).with_name("wfstfeat")
RATE, CTC_RATE = 16000, 50
MOST_ROUNDS, ENOUGH_SECONDS = 5, 8  # A quick case is repeated, and its medians are taken.

Arguments = list[str | Path]


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: bytes


def run(arguments: Arguments) -> Usage:
    began = time.perf_counter()
    with subprocess.Popen([COMMAND, *arguments, "--quiet"], stdout=subprocess.PIPE) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments} failed")
    megabytes = usage.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)
    return Usage(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, megabytes, output)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def chosen(cases: Mapping[str, Arguments], names: Sequence[str]) -> list[tuple[str, Arguments]]:
    return [case for case in cases.items() if case[0].startswith(tuple(names) or "")]


def speech_of(data: Path) -> Iterator[Floats]:
    """The utterances, again and again."""
    for one in cycle(read_data_dir(data)):
        yield read_audio(one.sound, RATE, one.start_seconds, one.end_seconds)


def recording(pieces: Iterable[Floats], minutes: int, path: Path) -> Path:
    with soundfile.SoundFile(path, "w", RATE, 1) as file:
        for samples in pieces:
            if (wanted := 60 * minutes * RATE - file.frames) <= 0:
                break
            file.write(samples[:wanted] / 32768)
    return path


def hour_of_scores(archive: Path, path: Path) -> Path:
    with np.load(archive) as matrices:
        scores = np.concatenate(list(matrices.values()))
    np.save(path, np.resize(scores, (3600 * CTC_RATE, scores.shape[1])))
    return path


def many_scores(archive: Path, copies: int, path: Path) -> Path:
    with np.load(archive) as matrices:
        once = dict(matrices)
    np.savez(path, **{f"{key}-{n}": once[key] for n in range(copies) for key in once})
    return path


def compare_cores(name: str, decode: Arguments) -> None:
    rounds: list[list[Usage]] = []
    while len(rounds) < MOST_ROUNDS and sum(one.seconds for one, _ in rounds) < ENOUGH_SECONDS:
        rounds.append([run([*decode, f"-j{jobs}"]) for jobs in (1, 2)])
    if len({usage.output for pair in rounds for usage in pair}) > 1:
        sys.exit(f"{name}: two threads gave other words than one")
    one, two = (
        [statistics.median(usage[field] for usage in runs) for field in range(3)]  # type: ignore
        for runs in zip(*rounds, strict=True)
    )
    times = (f"{one[0]:.2f}", f"{two[0]:.2f}", f"{one[0] / two[0]:.2f}")
    print_row(name, *times, f"{one[1]:.1f}, {two[1]:.1f}", f"{one[2]:.0f}, {two[2]:.0f}")


def shard_speed_up(decode: Arguments) -> float:
    alone = run(decode).seconds
    with ThreadPoolExecutor(2) as pool:
        shards = pool.map(run, [[*decode, f"--shard={number}/2"] for number in (1, 2)])
        return alone / max(usage.seconds for usage in shards)


def cores(folder: Path, model: str, graph: str, data: str, lm: str, ctc: str, *names: str) -> None:
    archive, hour = Path(ctc, "wav2vec2.npz"), folder / "hour.wav"
    gmm: Arguments = ["decode", "--model", model, "--graph", graph]
    tdnn: Arguments = ["decode", "--lm", lm]
    scores: Arguments = [*tdnn, "--tokens", Path(ctc, "vocab.json")]
    cases = {
        "GMM, an hour": [*gmm, hour],
        "TDNN, an hour": [*tdnn, hour],
        "CTC scores, an hour": [*scores, hour_of_scores(archive, folder / "hour.npy")],
        "GMM, a corpus": [*gmm, data],
        "TDNN, a corpus": [*tdnn, data],
        "CTC scores, a corpus": [*scores, many_scores(archive, 10, folder / "many.npz")],
    }
    wanted = chosen(cases, names)
    if any(hour in decode for _, decode in wanted):
        recording(speech_of(Path(data)), 60, hour)
    short = recording(speech_of(Path(data)), 1, folder / "minute.wav")
    for system in (gmm, tdnn):  # Files and caches are warm from here on.
        run([*system, short])
    print_header("input", "seconds, `-j1`", "`-j2`", "speed-up", "CPU seconds", "peak MB")
    for name, decode in wanted:
        compare_cores(name, decode)
        if name == "CTC scores, a corpus":
            print_row("the same, as two shards", "", "", f"{shard_speed_up(decode):.2f}", "", "")


def lengths(folder: Path, model: str, graph: str, data: str, babble: str) -> None:
    print_header("one recording", "CPU seconds", "peak MB")
    lattices: Arguments = ["--lattices", folder / "long.lat"]
    for name, pieces, minutes, options in (
        ("speech", speech_of(Path(data)), 6, []),
        ("speech", speech_of(Path(data)), 60, []),
        ("speech", speech_of(Path(data)), 6, lattices),
        ("silence", cycle([np.zeros(RATE, np.float32)]), 6, lattices),
        ("babble", cycle([read_audio(Path(babble), RATE)]), 6, lattices),
    ):
        audio = recording(pieces, minutes, folder / "long.wav")
        usage = run(["decode", "--model", model, "--graph", graph, audio, *options])
        name = f"{name}, {minutes} minutes" + ", with `--lattices`" * bool(options)
        print_row(name, f"{usage.cpu_seconds:.1f}", f"{usage.megabytes:.0f}")


def tenth_of(data: Path, folder: Path) -> Path:
    """Every tenth utterance, so all the speakers are in it. Each must be a whole recording."""
    kept = {one.id: one for one in read_data_dir(data)[::10]}
    folder.mkdir()
    (folder / "wav.scp").write_text("".join(f"{k} {u.path.absolute()}\n" for k, u in kept.items()))
    for name in ("text", "utt2spk"):
        lines = (data / name).read_text().splitlines(keepends=True)
        (folder / name).write_text("".join(line for line in lines if line.split()[0] in kept))
    return folder


def training(folder: Path, data: str, lexicon: str, aligner: str, *names: str) -> None:
    size: Arguments = ["--states=1000", "--gaussians=10000"]
    cases: dict[str, Arguments] = {
        "gmm, from a flat start": ["gmm", *size],
        "gmm --aligner --adapt": ["gmm", *size, "--aligner", aligner, "--adapt"],
        "tdnn": ["tdnn", "--aligner", aligner, "--hidden-units=128", "--epochs=1"],
        "detectors": ["detectors", "--aligner", aligner, "--hidden-units=128", "--epochs=1"],
    }
    corpora = (tenth_of(Path(data), folder / "tenth"), Path(data))
    print_header(
        "train", "CPU seconds, a tenth", "all", "ratio", "peak MB, a tenth", "all", "ratio"
    )
    for name, options in chosen(cases, names):
        train: Arguments = ["train", *options, "--lexicon", lexicon, "-o", folder / "model"]
        small, large = (run([*train, corpus]) for corpus in corpora)
        pairs = ((small.cpu_seconds, large.cpu_seconds), (small.megabytes, large.megabytes))
        print_row(name, *(f"{a:.0f} | {b:.0f} | {b / a:.2f}" for a, b in pairs))


def cluster(folder: Path, data: str, lexicon: str, aligner: str) -> None:
    """Count the bytes on the loopback interface. What passes the scheduler counts twice."""
    import psutil
    from distributed import LocalCluster

    def megabytes() -> float:
        counters = psutil.net_io_counters(pernic=True)
        return float((counters.get("lo") or counters["lo0"]).bytes_sent / 1e6)

    train: Arguments = [COMMAND, "train", "gmm", data, "--lexicon", lexicon, "--aligner", aligner]
    train += ["--states=300", "--gaussians=3000", "-o", folder / "model"]
    print_header("step", "MB since the last")
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as workers:
        first = last = megabytes()
        train += ["--cluster", workers.scheduler_address]
        with subprocess.Popen(train, stderr=subprocess.PIPE, text=True) as process:
            for line in process.stderr or ():
                if "log-likelihood" in line or "minutes" in line:
                    print_row(line.strip(), f"{(now := megabytes()) - last:.1f}")
                    last = now
        if process.returncode:
            sys.exit(f"{train} failed")
        print_row("in all", f"{megabytes() - first:.1f}")


def main() -> None:
    parts: list[Callable[..., None]] = [cores, lengths, training, cluster]
    named = {part.__name__: part for part in parts}
    if len(sys.argv) < 2 or sys.argv[1] not in named:
        sys.exit(__doc__)
    with TemporaryDirectory() as folder:
        named[sys.argv[1]](Path(folder), *sys.argv[2:])


if __name__ == "__main__":
    main()
