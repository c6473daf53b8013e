import pytest

from tests.fuzzing import Fuzzer


@pytest.mark.filterwarnings("ignore")
def test_damaged_files_are_read_or_refused(tmp_path):
    """A few seconds of `make fuzz`."""
    fuzzer = Fuzzer(tmp_path)
    refusals = [fuzzer.case(name, seed) for name in fuzzer.samples for seed in range(12)]
    assert len(refusals) / 10 < refusals.count(0) < len(refusals) / 2
