"""FST algebra, by pynini's binding of OpenFst. Only graph building imports this."""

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

# Residual weights are rounded to this. OpenFst's 1/1024 would show in the `lm` column.
_DELTA = 2.0**-18


def to_openfst(fst: Fst) -> OpenFst:
    return cast(OpenFst, pywrapfst.Fst.read_from_string(fst_to_bytes(fst)))


def from_openfst(fst: pywrapfst.Fst) -> Fst:
    return fst_from_bytes(fst.write_to_string(), "OpenFst's result")


def compose(left: Fst, right: Fst) -> OpenFst:
    sorted_left, sorted_right = (
        to_openfst(left).arcsort("olabel"),
        to_openfst(right).arcsort("ilabel"),
    )
    return pywrapfst.compose(sorted_left, sorted_right)


def _rounded(costs: Floats) -> Floats:
    return floats(np.round(costs / _DELTA) * _DELTA + 0)  # the sum turns -0 into 0


def compose_and_optimize(left: Fst, right: Fst) -> Fst:
    """The composition, which must have one path for each input, determinized and minimized.

    In the log semiring, a prefix then costs what all its continuations are worth together, which
    is the look-ahead that prunes best. Path costs stay as they are.
    """
    # One name, so that each of these large FSTs is freed as soon as the next is made.
    fst = pywrapfst.arcmap(compose(left, right), map_type="to_log64")
    fst = pywrapfst.determinize(fst, delta=_DELTA)
    fst = pywrapfst.arcmap(fst, map_type="to_std")
    flat = from_openfst(fst)
    del fst
    return minimized(
        replace(flat, costs=_rounded(flat.costs), final_costs=_rounded(flat.final_costs))
    )


def simplify_acceptor(fst: Fst) -> Fst:
    """Without epsilons, and as small as it gets with the costs in place. This always ends."""
    simple = to_openfst(fst).set_output_symbols(None).rmepsilon()
    encoder = pywrapfst.EncodeMapper(simple.arc_type(), encode_labels=True, encode_weights=True)
    return from_openfst(pywrapfst.determinize(simple.encode(encoder)).minimize().decode(encoder))
