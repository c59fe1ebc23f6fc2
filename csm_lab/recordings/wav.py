"""I/Q WAV files. libsndfile reads the header.

It cannot say where the samples end, since recorders leave their lengths unwritten or overflowed,
and a KiwiSDR writes a `data` chunk for every 512 samples.
"""

import io
import re
from pathlib import Path

from csm_lab.recordings.files import Blob
from csm_lab.recordings.samples import Recording, SampleFormat
from sdr_node.errors import InputError

_FORMATS = {
    "PCM_U8": SampleFormat("u", 1),
    "PCM_16": SampleFormat("i", 2),
    "PCM_24": SampleFormat("i", 3),
    "PCM_32": SampleFormat("i", 4),
    "FLOAT": SampleFormat("f", 4),
    "DOUBLE": SampleFormat("f", 8),
}
_HEADER_BYTES = 1 << 20
_SHORT_DATA_CHUNK = re.compile(rb"data(?=..[\0-\x0f]\0)", re.DOTALL)
# SDRangel's has two times of 16 bytes and then the frequency. Some programs put XML there.
_AUXI = re.compile(rb"auxi(?P<size>..\0\0)[^<]{4}.{28}(?P<hz>.{4})", re.DOTALL)
_UNWRITTEN = 0xFFFFFFFF
_REMEDY = "save it again as a plain WAV or RF64 file, or cut off its header and give --format"


def read_wav(path: Path, blob: Blob, given: SampleFormat | None) -> Recording:
    """`given` goes before the header's format."""
    import soundfile

    head = blob.read(0, _HEADER_BYTES)
    if head[8:12] != b"WAVE":
        raise InputError(f"{path} is no WAV file; if it is raw, rename it and give --format")
    head = b"data".join(_SHORT_DATA_CHUNK.split(head)[:2])  # libsndfile refuses a second one
    try:
        with soundfile.SoundFile(header := io.BytesIO(head)) as wav:
            start = header.tell()
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{path} is cut short, or its header is irregular ({error.error_string}); {_REMEDY}"
        ) from None
    if wav.channels != 2:
        raise InputError(
            f"{path} has {wav.channels} channels, and I/Q has 2; record the baseband, not the audio"
        )
    if not (own := _FORMATS.get(wav.subtype)) or head.startswith(b"RIFX"):
        raise InputError(f"{path} holds no little-endian PCM or floats; {_REMEDY}")
    size = _number(head[start - 4 : start])
    if wav.format == "RF64" and size == _UNWRITTEN:
        size = _number(head.partition(b"ds64")[2][12:20])
    runs, warnings = _runs(path, blob, start, size)
    if (form := given or own).size != own.size:
        warnings.append(
            f"{path} is read as --format says, in {8 * form.size} bits, and its header says "
            f"{8 * own.size}"
        )
    spans = [(at, length // form.width) for at, length in runs]
    return Recording(path, blob, form, spans, wav.samplerate, _tuned_hz(head[:start]), warnings)


def _runs(path: Path, blob: Blob, start: int, size: int) -> tuple[list[tuple[int, int]], list[str]]:
    """The first byte and the size of every run of samples, and any warnings."""
    runs, end = [(start, size)], start + size
    with blob.open() as file:
        while (body := end + end % 2 + 8) <= blob.size:
            file.seek(body - 8)
            name, length = file.read(4), _number(file.read(4))
            if name == b"data":
                runs.append((body, min(length, blob.size - body)))
            elif not re.fullmatch(rb"[ -~]{4}", name) or body + length > blob.size:
                break
            end = body + length
    if end == start + size:  # no chunk follows, so the length may be unwritten or stale
        there = blob.size - start
        cut = f"{path} is cut short: it has {there / max(size, 1):.0%} of its samples"
        return [(start, there)], [cut] if there < size != _UNWRITTEN else []
    if end > blob.size:
        return runs, [f"{path} is cut short, inside its last chunk of samples"]
    if len(runs) > 1 and (unread := blob.size - end) > 1:
        return runs, [f"{path} is cut short, or damaged: its last {unread:,} bytes are not read"]
    return runs, []


def _tuned_hz(header: bytes) -> float | None:
    auxi = _AUXI.search(header)
    return (_number(auxi["hz"]) or None) if auxi and _number(auxi["size"]) >= 36 else None


def _number(raw: bytes) -> int:
    return int.from_bytes(raw, "little")
