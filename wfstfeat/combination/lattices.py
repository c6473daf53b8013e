"""Several systems' lattices of each utterance, as one confusion network."""

import logging
from collections.abc import Iterator, Mapping

from wfstfeat.arrays import Ints, ints
from wfstfeat.errors import WfstfeatError, some_of
from wfstfeat.lattice.archive import Lattices
from wfstfeat.lattice.consensus import ConfusionNetwork, Voter
from wfstfeat.lattice.lattice import Lattice

log = logging.getLogger(__name__)


def _codes(archives: Mapping[str, Lattices]) -> dict[str, Ints]:
    """Words are the same in any case."""
    folded = {n: [w.casefold() for w in a.schema.words[1:]] for n, a in archives.items()}
    codes = {word: code for code, word in enumerate(sorted(set().union(*folded.values())), 1)}
    return {name: ints([0, *map(codes.__getitem__, words)]) for name, words in folded.items()}


def _by_utterance(archives: Mapping[str, Lattices]) -> dict[str, dict[str, Lattice]]:
    """Lattices are views of their files, so holding them all takes little memory."""
    groups: dict[str, dict[str, Lattice]] = {}
    for name, archive in archives.items():
        for lattice in archive:
            groups.setdefault(lattice.origin.utterance, {})[name] = lattice
    for name, archive in archives.items():
        if lacking := [key for key, group in groups.items() if name not in group]:
            log.warning(f"{archive.path}: lacks these, which the others decide: {some_of(lacking)}")
    return groups


def combine_lattices(
    archives: Mapping[str, Lattices], shares: Mapping[str, float]
) -> Iterator[ConfusionNetwork]:
    """Posteriors are averaged, each under its archive's own weights."""
    if min(shares.values()) <= 0:
        raise WfstfeatError("--shares: must all be above 0; to ignore a system, leave its file out")
    codes = _codes(archives)
    for _, group in sorted(_by_utterance(archives).items()):
        total = sum(shares[name] for name in group)
        yield ConfusionNetwork.by_mbr(
            [Voter(group[name], shares[name] / total, codes[name]) for name in sorted(group)]
        )
