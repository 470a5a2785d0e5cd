"""Saved models: a zip of JSON and ``.npy`` arrays, with no pickle. See docs/format.md."""

import io
import json
import os
import zipfile
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from gpusub import __version__
from gpusub.backends.portable.transfer import blocks
from gpusub.base.estimator import FORMAT, SubspaceClusterer
from gpusub.io.atomic import write_together
from gpusub.io.source import MAX_BYTES
from gpusub.tables.packed import PackedRows

_METHODS = ("SEPC", "CASH", "STATPC", "SUBCLU", "ROCAT")


def save(model: SubspaceClusterer, path: str | os.PathLike[str]) -> None:
    """Write a fitted model. An earlier file is replaced whole or not at all."""
    path = Path(path)
    write_together(path.parent, {path.name: partial(write_model, model)})


def write_model(model: SubspaceClusterer, file: BinaryIO) -> None:
    """Write a fitted model to an open file, streaming its long arrays in blocks."""
    kinds = (kind.__name__ for kind in type(model).__mro__)
    if (method := next((name for name in kinds if name in _METHODS), None)) is None:
        raise ValueError(f"Only gpusub's estimators can be saved, not a {type(model).__name__}.")
    arrays: dict[int, tuple[str, Any]] = {}  # Holding an array keeps its id from being reused.

    def encode(value: Any) -> Any:
        """Return a NumPy scalar as a number, or an array as a reference to its zip entry."""
        if isinstance(value, np.generic):
            return value.item()
        return {"$array": arrays.setdefault(id(value), (f"arrays/{len(arrays)}.npy", value))[0]}

    head = {"format": FORMAT, "written_by": __version__, "method": method}
    text = json.dumps(head | model._saved(), default=encode)
    # An entry that is opened by name is undated, so the same model gives the same bytes.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.values():
            with archive.open(name, "w", force_zip64=True) as entry:
                _write_array(entry, array)
        with archive.open("model.json", "w") as entry:
            entry.write(text.encode())


def _write_array(file: IO[bytes], array: Any) -> None:
    """Write an array in ``.npy`` format, in blocks if it is one-dimensional."""
    if isinstance(array, PackedRows):
        dtype, shape, parts = np.dtype(np.int64), (len(array),), array.parts()
    elif array.ndim == 1 and not array.dtype.hasobject:
        dtype, shape, parts = array.dtype, array.shape, (array[at] for at in blocks(len(array), 32))
    else:
        return np.save(file, array, allow_pickle=False)
    header = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.writelines(part.astype(dtype, copy=False).tobytes() for part in parts)


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that ``save`` wrote, in this or any earlier release.

    ``labels_`` comes back as a NumPy array, and ``backend`` as ``"auto"``.
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                _check_size(archive)
                if (version := json.loads(archive.read("model.json"))["format"]) <= FORMAT:
                    return _restored(archive)
        except MemoryError:
            raise
        except Exception as error:  # Damage can surface anywhere from the zip to the estimator.
            raise ValueError(
                f"{path} is damaged, or is no gpusub model ({type(error).__name__}: {error}). "
                "Copy or save it again."
            ) from None
    raise ValueError(
        f"{path} has format {version}, and gpusub {__version__} reads up to {FORMAT}. "
        "Upgrade gpusub."
    )


def _check_size(archive: zipfile.ZipFile) -> None:
    """Refuse a zip bomb. A model of a billion rows is large too, but packs less well."""
    size = sum(entry.file_size for entry in archive.infolist())
    if size > max(MAX_BYTES, 500 * sum(entry.compress_size for entry in archive.infolist())):
        raise ValueError("it unpacks to over 500 times its size")


def _restored(archive: zipfile.ZipFile) -> SubspaceClusterer:
    """Build the fitted estimator that a model's archive describes."""
    arrays: dict[str, Any] = {}

    def decode(item: dict[str, Any]) -> Any:
        """Replace a reference to an array by the array, which is loaded once."""
        if (name := item.get("$array")) is not None and name not in arrays:
            arrays[name] = np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        return item if name is None else arrays[name]

    saved = json.loads(archive.read("model.json"), object_hook=decode)
    method = _METHODS[_METHODS.index(saved["method"])]
    model: SubspaceClusterer = getattr(import_module("gpusub"), method)(**saved["arguments"])
    model._restore(saved)
    return model
