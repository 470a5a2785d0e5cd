"""``.npy`` and Parquet files, opened without reading them whole."""

import os

from gpusub.tables.files.base import TableFile
from gpusub.tables.files.npy import NpyFile, as_matrix, mapped
from gpusub.tables.files.parquet import MAGIC, ParquetFile, parts_in

__all__ = ["TableFile", "open_file"]


def open_file(path: str | os.PathLike[str]) -> TableFile | None:
    """Open a plain numeric ``.npy`` file, a Parquet file or a folder of them, or return None."""
    path = os.fspath(path)
    if os.path.isdir(path) and parts_in(path):
        return ParquetFile(path)
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        start = file.read(6)
    if start.startswith(MAGIC):
        return ParquetFile(path)
    if start == b"\x93NUMPY" and (array := mapped(path)).dtype.kind in "biuf":
        return NpyFile(path, as_matrix(path, array))
    return None
