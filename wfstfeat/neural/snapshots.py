"""Files from the Hugging Face hub, for callers that need neither torch nor our own messages."""

from importlib.util import find_spec
from typing import Any

from wfstfeat.errors import WfstfeatError


class MissingHubError(WfstfeatError, ImportError):
    pass


def fetch_snapshot(repository: str, **options: Any) -> str:
    """The folder of a repository's files. The options and errors are `snapshot_download`'s."""
    if not find_spec("huggingface_hub"):
        raise MissingHubError(
            f"{repository}: needs the hub's client; `pip install huggingface_hub`"
        )
    from huggingface_hub import snapshot_download

    return str(snapshot_download(repository, **options))
