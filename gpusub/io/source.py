"""A file's bytes: unpacked, and decoded as text or as an array."""

import codecs
import errno
import gzip
import io
import os
import re
import sys
import unicodedata
import warnings
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpusub.files.npy import mapped, npy_errors

MAX_BYTES = 8 << 30
MAX_COLUMNS = 50_000
MAX_LINE = 4 << 20
_SMALL_BYTES = 64 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NPY = b"\x93NUMPY"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


class Source:
    """A file or standard input. An ``.npy`` file on disk is mapped, and anything else is read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self.name = "standard input" if self.path == "-" else self.path
        if self.path == "-":
            self._mapped, self.data = False, _read_bounded(self.name, sys.stdin.buffer)
        elif os.path.isdir(self.path):
            raise IsADirectoryError(
                errno.EISDIR,
                "Is a directory. Give one file; in Python, dask.dataframe reads a folder of them",
                self.path,
            )
        else:
            with open(self.path, "rb") as file:
                self.data = file.read(len(_NPY))
                self._mapped = self.data == _NPY and os.path.isfile(self.path)
                if not self._mapped:
                    check_unpacked(self.name, os.fstat(file.fileno()).st_size)
                    self.data = _read_bounded(self.name, file, self.data)
        if self.data.startswith(b"\x1f\x8b"):
            try:
                self.data = _read_bounded(
                    self.name, gzip.GzipFile(fileobj=io.BytesIO(self.data)), packed=len(self.data)
                )
            except (OSError, EOFError, zlib.error) as error:
                raise ValueError(f"{self.name} is a cut or damaged gzip file: {error}.") from None
        self.is_npy = self.data.startswith(_NPY)
        self.is_parquet = self.data.startswith(b"PAR1\x15")
        self.is_workbook = self.data.startswith(b"PK\x03\x04")

    def array(self) -> NDArray[Any]:
        """The array of an ``.npy`` file. Pickled objects are refused."""
        if self._mapped:
            return np.asarray(mapped(self.path))
        with npy_errors(self.name):
            return np.asarray(np.load(io.BytesIO(self.data)))

    def text(self, encoding: str | None) -> str:
        """The text, with plain line ends."""
        guess = encoding or _marked_encoding(self.data)
        try:
            text, legacy = self.data.decode(guess), False
        except LookupError:
            raise ValueError(f'"{encoding}" is not an encoding. Try --encoding cp1252.') from None
        except UnicodeError as error:
            if encoding or guess != "utf-8":
                raise ValueError(
                    f"{self.name} is not {guess} text ({error}). Name its encoding with --encoding."
                ) from None
            text, legacy = self.data.decode("cp1252", errors="replace"), True
        if _CONTROL.search(text, 0, 1 << 16):
            raise ValueError(
                f"{self.name} is a binary file. Save it as CSV, xlsx, Parquet or .npy."
            )
        if legacy:
            warnings.warn(
                f"{self.name} is not UTF-8, and was read as Windows-1252. If names look wrong, "
                "give its encoding with --encoding.",
                stacklevel=3,
            )
        text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        if not text or text.isspace():
            raise ValueError(f"{self.name} is empty.")
        start = 0
        while start + MAX_LINE < len(text):
            if (start := text.rfind("\n", start, start + MAX_LINE) + 1) == 0:
                raise ValueError(
                    f"{self.name} has a line of over {MAX_LINE:,} characters. Is it a table?"
                )
        return unicodedata.normalize("NFC", text)


def check_unpacked(name: str, size: int, packed: int | None = None) -> None:
    """Refuse content past the limits. No real table packs to a five-hundredth of its size."""
    if size > MAX_BYTES or (packed is not None and size > max(_SMALL_BYTES, 500 * packed)):
        raise ValueError(
            f"{name} unpacks to more than {MAX_BYTES >> 30} GiB, or to over 500 times its size. "
            "Save the table as a plain .npy file; or give sepc or cash a Parquet file and "
            "--memory-limit."
        )


def check_columns(name: str, count: int) -> None:
    """Refuse a table past the limit."""
    if count > MAX_COLUMNS:
        raise ValueError(
            f"{name} has {count:,} columns; the limit is {MAX_COLUMNS:,}. Is it transposed?"
        )


def _read_bounded(name: str, file: Any, start: bytes = b"", packed: int | None = None) -> bytes:
    parts, size = [start], len(start)
    while part := file.read(1 << 24):
        parts.append(part)
        check_unpacked(name, size := size + len(part), packed)
    return b"".join(parts)


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: digits and separators leave every other byte zero.
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > 10 * others.count(0):
            return encoding
    return "utf-8"
