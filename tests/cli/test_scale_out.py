import json
import os
import subprocess
import time
from types import SimpleNamespace

import kaldiio
import numpy as np
import pytest
import soundfile

from tests.support import COMMAND, EXAMPLE, EXAMPLE_WORDS, attempt, refusal, run, write


def test_shards_join_into_the_plain_run(tones, tmp_path):
    decode = (*tones.decode, tones.test, "--format=json", "--lattices")
    plain, parts = run(*decode, tmp_path / "all"), [tmp_path / f"part{k}" for k in (1, 2)]
    shards = (run(*decode, part, f"--shard={k}/2") for k, part in enumerate(parts, 1))
    assert "".join(shards) == plain
    run("lattice", "merge", *parts, "-o", tmp_path / "merged")
    assert (tmp_path / "merged").read_bytes() == (tmp_path / "all").read_bytes()
    last = run("rescore", tmp_path / "all", "--format=json", "--shard=3/3")
    assert last.splitlines() == plain.splitlines()[8:]
    assert "give each shard once" in refusal("lattice", "merge", parts[0], parts[0], "-o", parts[1])
    assert "shards count from 1" in refusal(*decode, parts[0], "--shard=0/2")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    """A scheduler and two workers on loopback, in a working directory of their own."""
    folder, processes = tmp_path_factory.mktemp("dask"), []

    def start(*arguments):
        common = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        command = [COMMAND.with_name("dask"), *arguments, *common, "--scheduler-file=s.json"]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if "scheduler" in arguments:  # It waits for this long on a worker that has just died.
            environment["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "5s"
        processes.append(
            subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    try:
        start("scheduler", "--port=0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads=1")
        import distributed

        with distributed.Client(scheduler_file=str(folder / "s.json"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = json.loads((folder / "s.json").read_text())["address"]
            yield SimpleNamespace(
                option=f"--cluster={address}", client=client, workers=processes[1:], start=start
            )
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_rescores_and_trains_as_one_machine_does(dask, tones, streams, tmp_path):
    added = (f"--stream=feat={streams.features}", f"--stream=phones={streams.bigram}")
    rescore = ("rescore", tones.lattices, "--data=.", *added, "--weights=feat=0.1", "--format=json")
    assert run(*rescore, dask.option, cwd=tones.test) == run(*rescore, cwd=tones.test)
    train = ("train", "gmm", tones.test, "--lexicon", tones.lexicon, "--aligner", tones.model, "-o")
    run(*train, tmp_path / "here")
    run(*train, tmp_path / "there", dask.option)
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
    write(tmp_path / "bad.wav", "not audio")
    assert "bad.wav: cannot be read" in refusal("decode", "bad.wav", dask.option, cwd=tmp_path)


def test_listed_commands_run_in_our_folder_and_every_run_has_its_warnings(dask, tmp_path):
    speech, rate = soundfile.read(EXAMPLE)
    write(tmp_path / "data" / "wav.scp", "r cat call.wav |\n")
    write(tmp_path / "data" / "segments", "a r 0 2\nb r 0 -1\nc r 1 -1\n")
    decode, outputs = ("decode", "data", "--allow-commands", "--quiet", dask.option), []
    for first in (speech, speech[::-1]):  # The second run must not see the first one's audio.
        soundfile.write(tmp_path / "call.wav", np.column_stack([first, first[::-1] / 20]), rate)
        result = attempt(*decode, cwd=tmp_path)
        assert (result.returncode, result.stderr.count("--channel 1")) == (0, 1), result.stderr
        outputs.append(result.stdout)
    assert [EXAMPLE_WORDS in output for output in outputs] == [True, False]


def test_a_piped_archive_is_shared_out(dask, tmp_path):
    speech, rate = soundfile.read(EXAMPLE, dtype="int16")
    long = np.pad(speech, (0, 8 * rate))  # too long to stay in memory
    kaldiio.save_ark(str(tmp_path / "w.ark"), {"u": (rate, speech), "v": (rate, long)})
    printed = run("decode", "ark:cat w.ark |", dask.option, cwd=tmp_path)
    assert printed == f"u {EXAMPLE_WORDS}\nv {EXAMPLE_WORDS}\n"


def test_training_survives_the_death_of_a_worker_that_holds_a_shard(dask, tones, tmp_path):
    train = ("train", "gmm", tones.test, "--lexicon", tones.lexicon, "--aligner", tones.model, "-o")
    run(*train, tmp_path / "here")
    doomed = dask.start("worker", "--no-nanny", "--nthreads=2")
    dask.client.wait_for_workers(3, timeout=60)
    command = [COMMAND, *train, tmp_path / "there", dask.option]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        assert any("tri 8/" in line for line in job.stderr)
        doomed.kill()
        rest = job.stderr.read()
    assert job.returncode == 0, rest
    assert (tmp_path / "here").read_bytes() == (tmp_path / "there").read_bytes()
    deadline = time.monotonic() + 30
    while any(dask.client.run(lambda dask_worker: len(dask_worker.state.actors)).values()):
        assert time.monotonic() < deadline, "the workers still hold their shards"
        time.sleep(0.1)


def test_decoding_survives_the_death_of_a_worker(dask, tones):
    decode = [*tones.decode, tones.train, "--format=json"]
    with subprocess.Popen(
        [COMMAND, *decode, dask.option], stdout=subprocess.PIPE, text=True
    ) as job:
        first = job.stdout.readline()
        dask.workers[0].kill()
        assert job.poll() is None
        assert first + job.stdout.read() == run(*decode)
    assert job.returncode == 0
    assert len(dask.client.nthreads()) == 1
