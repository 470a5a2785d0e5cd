"""Access to an input file's content: decompressed, and decoded as text or as an array."""

import codecs
import errno
import io
import mmap
import os
import re
import sys
import unicodedata
import warnings
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpusub.io.packing import MAX_BYTES, check_unpacked, chunks, read_bounded, unpacked
from gpusub.tables.files.npy import mapped, npy_errors

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
NPY, HDF5 = b"\x93NUMPY", b"\x89HDF\r\n"
Text = bytearray | mmap.mmap
_MAPPED_FROM = 4 << 20
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


class Source:
    """The content of a file or standard input, read whole unless it is ``.npy`` or HDF5 on disk."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == "-" else self.path
        if self.path == "-":
            self._mapped, self.data = False, read_bounded(self.name, chunks(sys.stdin.buffer.read))
        elif os.path.isdir(self.path):
            raise IsADirectoryError(
                errno.EISDIR,
                "Is a directory with no Parquet file. Give one file, or a folder of Parquet files",
                self.path,
            )
        else:
            with open(self.path, "rb") as file:
                self.data = bytearray(file.read(len(NPY)))
                self._mapped = self.data in (NPY, HDF5) and os.path.isfile(self.path)
                if not self._mapped:
                    check_unpacked(self.name, os.fstat(file.fileno()).st_size)
                    self.data = read_bounded(self.name, chunks(file.read), self.data)
        self.packed = len(self.data)
        self.data = unpacked(self.name, self.data)

    def opened(self) -> BinaryIO:
        """Return the unpacked content as a file."""
        return open(self.path, "rb") if self._mapped else io.BytesIO(self.data)

    def array(self) -> NDArray[Any]:
        """Return the array of an ``.npy`` file, refusing pickled objects."""
        if self._mapped:
            return np.asarray(mapped(self.path))
        with npy_errors(self.name):
            return np.asarray(np.load(io.BytesIO(self.data)))

    def utf8(self, encoding: str | None) -> bytearray:
        """Return the content as UTF-8 text in which each line ends with a newline.

        The text is copied only if it must change, and ``data`` is empty afterwards.
        """
        guess, data, self.data = encoding or _marked_encoding(self.data), self.data, bytearray()
        is_legacy = False
        try:
            if codecs.lookup(guess).name != "utf-8" or not (data.isascii() or _is_composed(data)):
                data = _composed(data.decode(guess))
        except LookupError:
            raise ValueError(f'"{encoding}" is not an encoding. Try --encoding cp1252.') from None
        except UnicodeError as error:
            if encoding or guess != "utf-8":
                raise ValueError(
                    f"{self.name} is not {guess} text ({error}). Name its encoding with --encoding."
                ) from None
            data, is_legacy = _composed(data.decode("cp1252", errors="replace")), True
        # Random bytes have 8% of these. A stray one among numbers is named with its cell.
        head = data[: 1 << 16].rstrip(b"\0")
        if len(_CONTROL.findall(head)) > 4 + len(head) // 50:
            raise ValueError(
                f"{self.name} is a binary file. Save it as CSV, xlsx, Parquet or .npy."
            )
        if data.endswith(b"\0\0"):
            raise ValueError(
                f"{self.name} is cut or damaged: it ends in zero bytes, as after a broken "
                "download. Copy it again, or delete them."
            )
        if is_legacy:
            warnings.warn(
                f"{self.name} is not UTF-8, and was read as Windows-1252. If names look wrong, "
                "give its encoding with --encoding.",
                stacklevel=3,
            )
        while data.startswith(codecs.BOM_UTF8):
            del data[:3]
        while data.endswith(b"\x1a"):
            del data[-1]
        if _has_bare_return(data):
            data = bytearray(re.sub(rb"\r+\n|\r" if b"\r\r\n" in data else rb"\r\n?", b"\n", data))
        if not data or data.isspace():
            raise ValueError(f"{self.name} is empty.")
        data += b"" if data.endswith(b"\n") else b"\n"
        return data


def mapped_text(path: str | os.PathLike[str]) -> mmap.mmap | None:
    """Return a private memory map of a large file that needs no decoding, or else None.

    That saves a copy, but is only for a reader that lets go of it at once: the file may change.
    """
    with suppress(OSError, ValueError):
        if os.path.isfile(path) and _MAPPED_FROM <= os.path.getsize(path) <= MAX_BYTES:
            with open(path, "rb") as file:
                return _if_plain(file)
    return None


def _if_plain(file: BinaryIO) -> mmap.mmap | None:
    """Return a file's memory map if it is ASCII text with ordinary line endings, or else None."""
    data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    is_plain = data[-1:] == b"\n" and data[:4096].strip() and not _CONTROL.search(data, 0, 1 << 16)
    if is_plain and np.frombuffer(data, np.uint8).max() < 128 and not _has_bare_return(data):
        return data
    return None


def _has_bare_return(data: Text) -> bool:
    """Return whether the text has a carriage return that no newline follows."""
    return data.find(b"\r", 0) >= 0 and re.search(rb"\r(?!\n)", data) is not None


def _composed(text: str) -> bytearray:
    """Encode text as UTF-8 in Unicode's NFC form, so that equal names have equal bytes."""
    return bytearray(unicodedata.normalize("NFC", text), "utf-8")


def _is_composed(data: bytearray) -> bool:
    """Return whether UTF-8 text is already in Unicode's NFC form."""
    parts = (bytes(data[start : start + (1 << 20)]) for start in range(0, len(data), 1 << 20))
    return all(unicodedata.is_normalized("NFC", text) for text in codecs.iterdecode(parts, "utf-8"))


def _marked_encoding(data: bytearray) -> str:
    """Return the encoding that a byte-order mark or alternating zeros show, or else UTF-8."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: digits and separators leave every other byte zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 10 * others.count(0):
            return encoding
    return "utf-8"
