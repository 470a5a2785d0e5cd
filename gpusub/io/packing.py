"""Decompression of input files, and the limits on their unpacked size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

MAX_BYTES = 8 << 30
MAX_COLUMNS = 50_000
_SMALL_BYTES = 64 << 20
ZIP = b"PK\x03\x04"
_CHUNK = 1 << 22
_STREAMS: dict[str, tuple[bytes, Callable[[Any], Iterable[bytes]]]] = {
    "gzip": (rb"\x1f\x8b", lambda file: chunks(gzip.open(file).read)),  # noqa: SIM115
    "bz2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", lambda file: _decompress(file, bz2.BZ2Decompressor)),
    "xz": (rb"\xfd7zXZ\x00", lambda file: _decompress(file, lzma.LZMADecompressor, b"\0")),
    # Arrow's read() keeps its buffer for ever if it fails, and read_buffer() does not.
    "zstd": (
        rb"\x28\xb5\x2f\xfd",
        lambda file: chunks(pa.CompressedInputStream(file, "zstd").read_buffer),
    ),
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid)


class Refusal(ValueError):
    """An error with a complete message, which is not to be reported as damage to the file."""


def unpacked(name: str, data: bytearray) -> bytearray:
    """Return a compressed file's content. A workbook or an uncompressed file is unchanged."""
    size = len(data)
    for kind, (magic, opened) in _STREAMS.items():
        if re.match(magic, data):
            try:
                data = read_bounded(name, opened(io.BytesIO(data)), packed=size)
            except _DAMAGE as error:
                raise ValueError(f"{name} is a cut or damaged {kind} file: {error}.") from None
            break
    return _from_zip(name, data, size) if data.startswith(ZIP) else data


def _from_zip(name: str, data: bytearray, size: int) -> bytearray:
    """Return the only file in a zip archive, or the archive itself if it is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        # A Mac adds hidden files to each archive.
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", n)]
        if "[Content_Types].xml" in names:
            check_unpacked(name, sum(entry.file_size for entry in archive.infolist()), size)
            return data
        if "content.xml" in names:
            raise ValueError(f"{name} is an OpenDocument file. Save it as xlsx or CSV.")
        if not names:
            raise EOFError("it lists no file")
        if all(each.endswith(".npy") for each in names):
            raise ValueError(f"{name} is an .npz archive. Save the table alone, with np.save.")
        if len(names) != 1:
            raise ValueError(
                f"{name} is a zip archive of {len(names)} files. Unpack it, and give the table's."
            )
        return read_bounded(name, chunks(archive.open(names[0]).read), packed=size)
    except _DAMAGE as error:
        raise ValueError(f"{name} is a cut or damaged workbook or zip file: {error}.") from None
    except RuntimeError as error:  # a password, or a method that Python lacks
        raise ValueError(f"{name} cannot be unpacked here ({error}). Unpack it first.") from None


def _decompress(file: Any, decompressor: Any, padding: bytes = b"") -> Iterator[bytes]:
    """Yield the content of consecutive bz2 or xz streams, which ``padding`` bytes may follow.

    ``bz2.open`` and ``lzma.open`` would ignore a damaged later stream as trailing garbage.
    """
    read, rest = partial(file.read, 1 << 16), b""
    while rest := rest or read():
        if rest := rest.lstrip(padding):
            stream = decompressor()
            while not stream.eof:
                if stream.needs_input and not (rest := rest or read()):
                    raise EOFError("it ends within a stream")
                yield stream.decompress(rest, _CHUNK)
                rest = b""
            rest = stream.unused_data


def chunks(read: Any) -> Iterator[bytes]:
    """Return an iterator over the chunks that a file's ``read`` method gives."""
    return iter(partial(read, _CHUNK), b"")


def read_bounded(
    name: str, parts: Iterable[bytes], start: bytes | bytearray = b"", packed: int | None = None
) -> bytearray:
    """Join chunks of a file, and raise as soon as they exceed the limits on its size."""
    data = bytearray(start)
    for part in parts:
        data += part
        check_unpacked(name, len(data), packed)
    return data


def check_unpacked(name: str, size: int, packed: int | None = None) -> None:
    """Refuse content that is too large, or over 500 times its ``packed`` size, as a zip bomb is."""
    if size > MAX_BYTES or (packed is not None and size > max(_SMALL_BYTES, 500 * packed)):
        raise Refusal(
            f"{name} unpacks to more than {MAX_BYTES >> 30} GiB, or to over 500 times its size. "
            "Save the table as a plain .npy file; or give sepc or cash a Parquet file and "
            "--memory-limit."
        )


def check_columns(name: str, count: int) -> None:
    """Refuse a table with more than ``MAX_COLUMNS`` columns."""
    if count > MAX_COLUMNS:
        raise Refusal(
            f"{name} has {count:,} columns; the limit is {MAX_COLUMNS:,}. Is it transposed?"
        )
