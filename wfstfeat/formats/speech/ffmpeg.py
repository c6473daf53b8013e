"""Decoding audio and video with the program ffmpeg, which never gets to use a network."""

import io
import re
import shutil
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryFile
from threading import Thread
from typing import IO

import numpy as np

from wfstfeat.arrays import Floats
from wfstfeat.errors import WfstfeatError
from wfstfeat.failures import warn_once
from wfstfeat.formats.speech import wav
from wfstfeat.formats.speech.signatures import is_recording
from wfstfeat.formats.storage.commands import writing_to_pipe
from wfstfeat.formats.storage.spool import Window

INSTALL = "install ffmpeg (apt, brew or conda install ffmpeg)"

_OPTIONS = ("-nostdin", "-hide_banner", "-nostats", "-loglevel", "level+info")
_OUTPUT = ("-vn", "-sn", "-dn", "-map_metadata", "-1", "-c:a", "pcm_f32le", "-f", "wav", "pipe:1")
# Bytes from a pipe or from memory may not name files, as a playlist does. The protocol `cache`
# lets ffmpeg seek in them, which MP4 needs.
_STORED_BYTES = (
    "-protocol_whitelist",
    "cache,pipe",
    "-read_ahead_limit",
    "-1",
    "-i",
    "cache:pipe:0",
)
_LIVE_BYTES = ("-protocol_whitelist", "pipe", "-formatprobesize", "65536", "-i", "pipe:0")
_LOG_BYTES = 1 << 16
_ERROR = re.compile(r"^(?!\[cache @)(?:\[.*?\] )*?\[(?:error|fatal)\] (.+)", re.MULTILINE)
_TRACK = re.compile(r"^\[info\] +Stream #0:\d+\S*: Audio: (\w+)", re.MULTILINE)


def is_installed() -> bool:
    return shutil.which("ffmpeg") is not None


class Decoder:
    """The samples of a file or an open stream, at their own rate and with all their channels."""

    frames = None  # A container's duration is only an estimate.

    def __init__(self, source: Path | io.BufferedReader, name: str, is_live: bool = False) -> None:
        self._source, self._name, self._is_live = source, name, is_live
        # From a pipe, bytes that only faintly resemble a format are more likely bare samples.
        self._is_known = isinstance(source, Path) or is_recording(source.peek())
        self._feeding_error: Exception | None = None

    def __enter__(self) -> "Decoder":
        source = self._source
        if isinstance(source, Path):
            self._url = f"file:{source.absolute()}"
            inputs: tuple[str, ...] = ("-protocol_whitelist", "file", "-i", self._url)
        else:
            inputs = _LIVE_BYTES if self._is_live else _STORED_BYTES
            self._url = inputs[-1]
        with ExitStack() as stack:
            self._messages = stack.enter_context(TemporaryFile())
            self._process = subprocess.Popen(
                ["ffmpeg", *_OPTIONS, *inputs, *_OUTPUT],
                stdin=subprocess.DEVNULL if isinstance(source, Path) else subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._messages,
            )
            assert self._process.stdout
            self._output = stack.enter_context(self._process.stdout)
            stack.callback(self._process.wait)
            if not isinstance(source, Path):
                feeder = Thread(target=self._feed, args=(source, self._process.stdin), daemon=True)
                feeder.start()
                stack.callback(feeder.join)
            stack.callback(self._process.kill)
            self._read_header()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._stack.close()

    def _feed(self, source: io.BufferedReader, pipe: IO[bytes]) -> None:
        with suppress(BrokenPipeError), writing_to_pipe(), pipe:
            try:
                while chunk := source.read1(1 << 16):
                    with writing_to_pipe():
                        pipe.write(chunk)
                        pipe.flush()
            except BrokenPipeError:
                raise
            except (WfstfeatError, OSError) as error:
                self._feeding_error = error

    def _log(self) -> str:
        return Window(self._messages, 0, _LOG_BYTES).readall().decode(errors="replace")

    def _first_error(self) -> str | None:
        match = _ERROR.search(self._log())
        return match[1].replace(f"{self._url}: ", "").strip(". ") if match else None

    def _refusal(self, reason: str) -> WfstfeatError:
        advice = "give a whole audio or video file"
        if self._is_live:
            advice = "pipe in a whole audio or video file, or 16-bit samples with --raw-rate"
        return WfstfeatError(f"{self._name}: cannot be read as audio ({reason}); {advice}")

    def _failure(self) -> Exception:
        status, log = self._process.wait(), self._log()
        if "not on whitelist" in log:
            return self._refusal("it points to the network or to other files")
        if "Input #0" in log and not _TRACK.search(log):
            return self._refusal("it has no sound track")
        reason = self._first_error() or f"it ended with status {status}"
        return self._feeding_error or self._refusal(f"ffmpeg: {reason}")

    def _read_header(self) -> None:
        if not (layout := wav.read_header(self._output)):
            self._output.close()
            raise self._failure()
        self.samplerate, self.channels = layout.rate, layout.channels
        description = self._log().partition("[info] Stream mapping:")[0]
        if self._is_live and not self._is_known and "misdetection possible" in description:
            raise self._refusal("its format is unknown")
        tracks = _TRACK.findall(description)
        self.subtype = tracks[0].upper() if tracks else "unknown"
        if len(tracks) > 1:
            warn_once(
                f"{self._name}: has {len(tracks)} sound tracks, and only the default one is read; "
                "for the second, run `ffmpeg -i FILE -map 0:a:1 track.wav`"
            )

    def read_block(self, n_frames: int) -> Floats:
        """Read samples x channels. An empty block is the end."""
        data = self._output.read(n_frames * 4 * self.channels)
        if n_frames and not data:
            if self._process.wait() or self._feeding_error:
                raise self._failure()
            if error := self._first_error():
                warn_once(f"{self._name}: is damaged or cut off, so speech may be lost ({error})")
        count = len(data) // (4 * self.channels)
        return np.frombuffer(data, "<f4", count * self.channels).reshape(count, self.channels)
