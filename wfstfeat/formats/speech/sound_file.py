"""libsndfile, which is imported only when audio is read: a search of features starts sooner."""

import soundfile


class SoundFile(soundfile.SoundFile):  # type: ignore[misc]
    def seekable(self) -> bool:
        """Stop soundfile from seeking after every read, which makes Opus and MP3 decode again."""
        return False
