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


@click.group(
    commands=[
        combination,
        detectors,
        gmm,
        hidden,
        hybrid,
        maxent,
        mmi,
        phone_edge,
        pronunciations,
        tdnn,
        tied_mixture,
    ]
)
def train() -> None:
    """Train a model on a data directory, or make one from others."""
