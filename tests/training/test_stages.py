"""A training that is stopped anywhere goes on, and gives the bytes of one that was not."""

import contextlib
import logging
import os
import shutil

import pytest

from tests.support import write
from wfstfeat.cli.main import command
from wfstfeat.training import stages


class Stop(BaseException):
    pass


@pytest.fixture
def train(monkeypatch, caplog):
    """Runs a command, until so many steps have been saved. It returns how many were."""
    real_save = stages.Stage.save
    monkeypatch.setattr(stages, "_WORK_PER_SAVE", 0)
    caplog.set_level(logging.INFO, "wfstfeat")

    def run(arguments, limit=None):
        saves = []

        def save(*state, **options):
            saves.append(real_save(*state, **options))
            if len(saves) == limit:
                raise Stop

        monkeypatch.setattr(stages.Stage, "save", save)
        with contextlib.suppress(Stop):
            command.main(["train", *map(str, arguments)], standalone_mode=False)
        return len(saves)

    return run


@pytest.mark.parametrize(
    "recipe",
    [
        "gmm --states 24 --mixtures 2 --adapt --splice 1 --lda 6",
        "tied-mixture --aligner {tri} --gaussians 8 --select 37",
        "detectors --aligner {tri} --table {table} --architecture separate "
        "--hidden-units 4 --epochs 3",
        "tdnn --aligner {tri} --no-detectors --hidden-units 8 --epochs 4",
        "hidden --aligner {tri} --table {table} --gaussians 8 --structure b",
        "mmi --model {tri} --rivals {lattices} --iterations 3",
    ],
    ids=lambda recipe: recipe.split()[0],
)
def test_resumed_training(recipe, train, tones, streams, rivals, tmp_path):
    names = {"tri": tones.model, "table": streams.table, "lattices": rivals}
    words = [word.format(**names) for word in recipe.split()]
    arguments = [*words, tones.test, "--lexicon", tones.lexicon, "-o"]
    total = train([*arguments, tmp_path / "whole"])
    limit, done = total // 5 + 1, 0
    while not (tmp_path / "resumed").exists() and done <= total:
        done += train([*arguments, tmp_path / "resumed"], limit)
    assert done == total > limit
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "whole").read_bytes()
    assert sorted(os.listdir(tmp_path)) == ["resumed", "whole"]


@pytest.mark.parametrize("change", ["option", "lexicon", "audio", "text", "stage"])
def test_nothing_stale_is_resumed(change, train, tones, tmp_path, caplog):
    data, lexicon = (
        shutil.copytree(tones.test, tmp_path / "data"),
        shutil.copy(tones.lexicon, tmp_path / "dic"),
    )
    write(data / "wav.scp", (data / "wav.scp").read_text().replace(str(tones.test), str(data)))
    arguments = ["gmm", data, "--lexicon", lexicon, "-o", tmp_path / "model"]
    train(arguments, 2)
    train([*arguments, "-j2"], 1)
    assert caplog.text.count("resumed from") == 1
    if change == "audio":
        shutil.copy(data / "u000.wav", data / "u003.wav")
    for name, path in {"lexicon": lexicon, "text": data / "text"}.items():
        write(path, path.read_text() + "new M\n" * (change == name))
    if change == "stage":
        write(tmp_path / ".model.stages" / "1", "junk")
    train([*arguments, f"--seed={int(change == 'option')}"], 1)
    assert caplog.text.count("resumed from") == 1
