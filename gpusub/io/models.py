"""Saved models: a zip of JSON and ``.npy`` arrays, with no pickle. See docs/format.md."""

import io
import json
import os
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gpusub import __version__
from gpusub._estimator import SubspaceClusterer
from gpusub.io.atomic import write_together
from gpusub.io.source import check_unpacked

FORMAT = 1
_METHODS = ("SEPC", "CASH", "STATPC", "SUBCLU", "ROCAT")


def save(model: SubspaceClusterer, path: str | os.PathLike[str]) -> None:
    """Write a fitted model. An earlier file is replaced whole or not at all."""
    path = Path(path)
    write_together(path.parent, {path.name: model_bytes(model)})


def model_bytes(model: SubspaceClusterer) -> bytes:
    """The content of a model's file."""
    kinds = (kind.__name__ for kind in type(model).__mro__)
    if (method := next((name for name in kinds if name in _METHODS), None)) is None:
        raise ValueError(f"Only gpusub's estimators can be saved, not a {type(model).__name__}.")
    buffer, names = io.BytesIO(), {}  # type: ignore[var-annotated]
    with zipfile.ZipFile(buffer, "w") as archive:

        def store(name: str, content: bytes | str) -> None:  # undated, so that bytes repeat
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)

        def encode(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            if id(value) not in names:  # Holding the array keeps its id from being reused.
                names[id(value)] = f"arrays/{len(names)}.npy", value
                np.save(content := io.BytesIO(), value, allow_pickle=False)
                store(names[id(value)][0], content.getvalue())
            return {"$array": names[id(value)][0]}

        head = {"format": FORMAT, "written_by": __version__, "method": method}
        store("model.json", json.dumps(head | model._saved(), default=encode))
    return buffer.getvalue()


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that ``save`` wrote, in this or any earlier release.

    ``labels_`` comes back as a NumPy array, and ``backend`` as ``"auto"``.
    """
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                check_unpacked(str(path), sum(entry.file_size for entry in archive.infolist()))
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


def _restored(archive: zipfile.ZipFile) -> SubspaceClusterer:
    arrays: dict[str, Any] = {}

    def decode(item: dict[str, Any]) -> Any:
        if (name := item.get("$array")) is not None and name not in arrays:
            arrays[name] = np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        return item if name is None else arrays[name]

    saved = json.loads(archive.read("model.json"), object_hook=decode)
    method = _METHODS[_METHODS.index(saved["method"])]
    model: SubspaceClusterer = getattr(import_module("gpusub"), method)(**saved["arguments"])
    model._restore(saved)
    return model
