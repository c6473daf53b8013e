"""An acoustic model: a front end, a state inventory and a scorer, in one file."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Self

from wfstfeat.acoustics.features.detectors import Detectors
from wfstfeat.acoustics.features.front_end import FrontEnd
from wfstfeat.acoustics.scorers.scorer import Scorer
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.storage.annotations import check_fields
from wfstfeat.formats.storage.container import (
    Record,
    damage_reported,
    read_records,
    require,
    write_records,
)
from wfstfeat.hmm.inventory import Inventory
from wfstfeat.neural import is_pretrained, lacks_hub_prefix

# By kind, each scorer's module and class. Only those that a model has are imported.
_SCORERS = {
    "chain": ("conditional", "ConditionalChain"),
    "combination": ("combination", "Combination"),
    "detectors": ("detectors", "DetectorScorer"),
    "gmm": ("gmm", "Gmm"),
    "hidden": ("hidden", "HiddenFeatures"),
    "hidden-chains": ("hidden", "HiddenChains"),
    "maxent": ("maxent", "Maxent"),
    "network": ("network", "NetworkScorer"),
    "phone-edge": ("phone_edge", "PhoneEdge"),
    "tied-mixture": ("tied", "TiedMixture"),
}
_USUAL_FRAME_SHIFT = 0.01


def _scorer_record(scorer: Scorer) -> Record:
    record: Record = {"kind": scorer.kind} | scorer.to_record()
    if "members" in record:
        record["members"] = list(map(_scorer_record, record["members"]))
    return record


def _scorer_from(record: Record) -> Scorer:
    if "members" in record:
        record["members"] = tuple(map(_scorer_from, record["members"]))
    module, name = _SCORERS[record.pop("kind")]
    scorer: type[Scorer] = getattr(import_module(f"wfstfeat.acoustics.scorers.{module}"), name)
    return scorer.from_record(record)


@dataclass(frozen=True, eq=False)
class Model:
    front_end: FrontEnd | None  # None if the features come from elsewhere
    scorer: Scorer
    inventory: Inventory | None  # None in a model imported with its graph, but not its tree
    fingerprint: str  # of the inventory; a graph must have the same
    name: str = "the model"  # for messages
    detectors: Detectors | None = None  # that read the same features as the scorer

    @property
    def frame_shift(self) -> float:
        return self.front_end.frame_shift if self.front_end else _USUAL_FRAME_SHIFT

    def require_inventory(self) -> Inventory:
        if self.inventory is None:
            raise WfstfeatError(
                f"{self.name}: was imported without its tree, so it only decodes with the graph "
                "imported beside it; use a model from `wfstfeat train`"
            )
        return self.inventory

    def require_front_end(self) -> FrontEnd:
        if self.front_end is None:
            raise WfstfeatError(
                f"{self.name}: cannot read audio; use a model from `wfstfeat train`"
            )
        return self.front_end

    def require_detectors(self) -> tuple[FrontEnd, Detectors]:
        """The front end as far as the detectors, and those."""
        if self.front_end and self.detectors:
            return self.front_end.followed_by(self.detectors), self.detectors
        if not (self.front_end and (detectors := self.front_end.detectors)):
            raise WfstfeatError(
                f"{self.name}: has no detectors; use a model from `wfstfeat train detectors`"
            )
        return self.front_end.up_to(detectors), detectors

    def save(self, path: Path) -> None:
        with write_records(path, "model") as writer:
            writer.write(
                {
                    "fingerprint": self.fingerprint,
                    "front_end": self.front_end and self.front_end.to_record(),
                    "inventory": self.inventory and self.inventory.to_record(),
                    "scorer": _scorer_record(self.scorer),
                    "detectors": self.detectors and self.detectors.to_record(),
                }
            )

    @classmethod
    def load(cls, path: Path) -> Self:
        if is_pretrained(path):
            raise WfstfeatError(
                f"{path}: is a pretrained network, which only decode, align and rescore take; give "
                "a model from `wfstfeat train`, or for a graph give its vocabulary in --tokens"
            )
        if lacks_hub_prefix(path):
            raise WfstfeatError(
                f"{path}: No such file; for a network on the Hugging Face hub, write hf:{path}"
            )
        with damage_reported(path):
            [record] = read_records(path, "model")
            front_end = record["front_end"] and FrontEnd.from_record(record["front_end"])
            inventory = record["inventory"] and Inventory.from_record(record["inventory"])
            scorer = _scorer_from(record["scorer"])
            require(not front_end or front_end.dims == scorer.dims, "its dimensions disagree")
            require(not inventory or inventory.n_units == scorer.n_units, "its states disagree")
            if detectors := record["detectors"] and Detectors.from_record(record["detectors"]):
                detectors.output_dims(scorer.dims)
            model = cls(front_end, scorer, inventory, record["fingerprint"], str(path), detectors)
            check_fields(model)
        return model
