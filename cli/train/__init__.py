from typing import Any

import click

from wfstfeat.cli.train.combination import combination
from wfstfeat.cli.train.detectors import detectors
from wfstfeat.cli.train.hidden import hidden, phone_edge
from wfstfeat.cli.train.hmm import gmm, tied_mixture
from wfstfeat.cli.train.hybrid import hybrid
from wfstfeat.cli.train.maxent import maxent
from wfstfeat.cli.train.mmi import mmi
from wfstfeat.cli.train.pronunciations import pronunciations
from wfstfeat.cli.train.tdnn import tdnn

_IRRELEVANT_TO_MODEL = {"output", "jobs", "cluster", "as_json"}


def _resuming(command: click.Command) -> click.Command:
    train = command.callback

    def callback(**arguments: Any) -> None:
        from wfstfeat.training.stages import resumable

        assert train is not None
        relevant = {name: arguments[name] for name in arguments.keys() - _IRRELEVANT_TO_MODEL}
        with resumable(arguments["output"], relevant | {"command": command.name}):
            train(**arguments)

    command.callback = callback
    return command


@click.group(
    commands=[
        combination,
        phone_edge,
        pronunciations,
        *map(_resuming, (detectors, gmm, hidden, hybrid, maxent, mmi, tdnn, tied_mixture)),
    ]
)
def train() -> None:
    """Train a model on a data directory, or make one from others.

    If training is interrupted, the same command resumes from its last finished stage.

    \b
    Example:
      wfstfeat train gmm data/train --lexicon an4.dic -o tri.model
    """
