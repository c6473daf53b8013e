import sys

import pytest


@pytest.fixture(params=["pynini", "kaldifst"])
def each_binding(request, monkeypatch):
    """Run the test with each binding of OpenFst, while the other cannot be imported."""
    monkeypatch.setitem(sys.modules, "kaldifst" if request.param == "pynini" else "pywrapfst", None)
