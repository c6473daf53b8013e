"""Telling recordings and Kaldi's archives by their names and their first bytes."""

import re

HEAD_BYTES = 512

# libsndfile reads these. Where a recording is there in two formats, they are preferred.
NATIVE_SUFFIXES = (
    ".wav",
    ".flac",
    ".opus",
    ".ogg",
    ".mp3",
    ".sph",
    ".nist",
    ".aiff",
    ".aif",
    ".au",
)
_OTHER_SUFFIXES = (
    ".m4a .m4b .aac .wma .amr .awb .ac3 .eac3 .dts .mp2 .mpga .oga .spx .mka .weba .caf .aifc .w64 "
    ".rf64 .wave .wv .ape .tta .shn .gsm .g722 .sln .mp4 .m4v .mov .mkv .webm .avi .wmv .asf .flv "
    ".3gp .3g2 .mpg .mpeg .vob .mts .m2ts .ogv .mxf"
)
AUDIO_SUFFIXES = (*NATIVE_SUFFIXES, *_OTHER_SUFFIXES.split())
# Samples without a header. ffmpeg opens some of these, and takes their rate to be 44.1 kHz.
BARE_SUFFIXES = (
    *(".raw", ".pcm", ".sb", ".sw", ".ub", ".uw", ".vox"),
    *(".ul", ".ulaw", ".mulaw", ".al", ".alaw", ".g711"),
)

# The patterns are compiled on first use, as most runs need none of them.
# No run of samples is likely to begin like these.
_AUDIO_FILE = (
    rb"(RIFF|RIFX|RF64|BW64)....(WAVE|AVI )|riff.\x91\xcf|fLaC|OggS|NIST_1A|FORM....AIF|\.snd\0"
    rb"|ID3[\2-\4]\0|caff\0|....ftyp(?!hei|avi|mif|crx)|\x1aE\xdf\xa3|0&\xb2u\x8ef|#!AMR|FLV\x01"
    rb"|wvpk|MAC .[\x0f\x10]|TTA1|\.RMF\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{2,40}(Xing|Info|LAME)"
)
# The frames of MPEG audio, AAC and AC-3, and the packets of MPEG's program and transport streams.
_BARE_FRAMES = (
    rb"\xff[\xe2\xe3\xf0-\xf5\xf8-\xfd]|\x0b\x77|\0\0\x01\xba|G[\0\x40][\0-\x1f].{185}G.{187}G"
)
_MATRIX = rb"\0B[FDC]M|\s*\[\s*(?:[-+.\d\]]|inf|nan|$)"
_WAVE = rb"RIF[FX]....WAVE|AUDIO[\x01-\x08]"


def is_audio_file(head: bytes) -> bool:
    """Whether the bytes surely begin a file of audio or video, and are not bare samples."""
    return bool(re.match(_AUDIO_FILE, head, re.DOTALL))


def is_recording(head: bytes) -> bool:
    """Whether a file that begins like this is likely to hold audio or video."""
    return is_audio_file(head) or bool(re.match(_BARE_FRAMES, head, re.DOTALL))


def is_text(head: bytes) -> bool:
    return not re.search(rb"[\0-\x08\x0e-\x19\x1c-\x1f]", head)


def is_matrix(head: bytes) -> bool:
    """Whether a Kaldi matrix begins here, in binary or as text."""
    return bool(re.match(_MATRIX, head))


def is_archived_audio(head: bytes) -> bool:
    """Whether audio begins here, as Kaldi or kaldiio writes it into an archive."""
    return bool(re.match(_WAVE, head, re.DOTALL))


def is_archive(head: bytes) -> bool:
    """Whether a Kaldi archive of matrices or of audio begins here."""
    return bool(re.match(rb"\s*[^\0-\x20]+[ \t](%b|%b)" % (_MATRIX, _WAVE), head, re.DOTALL))


def is_numpy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head)
