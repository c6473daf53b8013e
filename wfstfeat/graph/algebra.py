"""FST algorithms from OpenFst, through pynini's binding. Only graph building imports this."""

from dataclasses import replace
from typing import cast

import numpy as np

from wfstfeat.arrays import Floats, floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.formats.toolkits.openfst import Fst, fst_from_bytes, fst_to_bytes
from wfstfeat.graph.minimize import minimized

try:
    import pywrapfst
except ImportError:
    raise WfstfeatError(
        "building a graph needs pynini. Install wfstfeat under Python 3.11 to 3.14 on x86-64 Linux,"
        " or run `conda install -c conda-forge pynini`"
    ) from None

OpenFst = pywrapfst.MutableFst

# Determinization rounds residual weights to this step. OpenFst's default of 1/1024 would cause
# visible errors in the `lm` column.
_DELTA = 2.0**-18


def to_openfst(fst: Fst) -> OpenFst:
    return cast(OpenFst, pywrapfst.Fst.read_from_string(fst_to_bytes(fst)))


def from_openfst(fst: pywrapfst.Fst) -> Fst:
    return fst_from_bytes(fst.write_to_string(), "OpenFst's result")


def compose(left: Fst, right: Fst) -> OpenFst:
    sorted_left = to_openfst(left).arcsort("olabel")
    sorted_right = to_openfst(right).arcsort("ilabel")
    return pywrapfst.compose(sorted_left, sorted_right)


def _rounded(costs: Floats) -> Floats:
    return floats(np.round(costs / _DELTA) * _DELTA + 0)  # Adding 0 turns -0 into 0.


def compose_and_optimize(left: Fst, right: Fst) -> Fst:
    """Compose, determinize and minimize. The composition must have one path for each input.

    Determinization is done in the log semiring, so a prefix costs what all its continuations are
    worth together, which is the look-ahead that prunes best. The costs of whole paths do not
    change.
    """
    # The variable is reused so that each of these large FSTs is freed as soon as the next is made.
    fst = pywrapfst.arcmap(compose(left, right), map_type="to_log64")
    fst = pywrapfst.determinize(fst, delta=_DELTA)
    fst = pywrapfst.arcmap(fst, map_type="to_std")
    flat = from_openfst(fst)
    del fst
    return minimized(
        replace(flat, costs=_rounded(flat.costs), final_costs=_rounded(flat.final_costs))
    )


def simplify_acceptor(fst: Fst) -> Fst:
    """Remove epsilons, then determinize and minimize with the costs encoded as labels.

    Unlike weighted determinization, this always terminates.
    """
    simple = to_openfst(fst).set_output_symbols(None).rmepsilon()
    encoder = pywrapfst.EncodeMapper(simple.arc_type(), encode_labels=True, encode_weights=True)
    return from_openfst(pywrapfst.determinize(simple.encode(encoder)).minimize().decode(encoder))
