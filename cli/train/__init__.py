import click

from wfstfeat.cli.train.combination import combination
from wfstfeat.cli.train.detectors import detectors
from wfstfeat.cli.train.hmm import gmm, tied_mixture
from wfstfeat.cli.train.hybrid import hybrid
from wfstfeat.cli.train.mmi import mmi


@click.group(commands=[combination, detectors, gmm, hybrid, mmi, tied_mixture])
def train() -> None:
    """Train a model on a data directory, or make one from others."""
