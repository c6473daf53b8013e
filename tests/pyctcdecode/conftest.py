import pytest

from tests.pyctcdecode.toy import SENTENCES
from tests.support import run, write


@pytest.fixture(scope="session")
def arpa(tmp_path_factory):
    folder = tmp_path_factory.mktemp("words")
    text = write(folder / "sentences.txt", "\n".join(SENTENCES))
    run("lm", text, "--order=3", "-o", folder / "words.arpa")
    return str(folder / "words.arpa")


@pytest.fixture(scope="session")
def real():
    reason = "`make test` installs it, or `pip install --no-deps pyctcdecode pygtrie`"
    pytest.importorskip("kenlm", reason="pyctcdecode needs kenlm, which is absent")
    return pytest.importorskip("pyctcdecode", reason=f"pyctcdecode is absent; {reason}")
