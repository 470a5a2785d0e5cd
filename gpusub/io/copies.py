"""Copies of FCS, ``.h5ad`` and LAS files with each row's cluster added, for ``--annotate``."""

import shutil
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
import pandas as pd

from gpusub.backends.types import Ints
from gpusub.io.fcs_copy import write_fcs_copy
from gpusub.io.source import Source
from gpusub.tables.names import unique_names


def write_copy(
    path: str, kind: str, labels: Ints, names: Sequence[str | None], file: BinaryIO
) -> None:
    """Copy a file with its labels, which become ``cluster.1`` if it has a ``cluster`` already."""
    write = {"fcs": write_fcs_copy, "h5ad": _write_h5ad_copy, "las": _write_las_copy}[kind]
    try:
        write(Source(path), labels, names, file)
    except (OSError, MemoryError):
        raise
    except Exception as error:  # These libraries pass on whatever their parsing raises.
        raise ValueError(
            f"{path} cannot be copied with its clusters ({error}). Nothing was written. "
            "Without --annotate, rows.csv has the same labels."
        ) from None


def _write_h5ad_copy(
    source: Source, labels: Ints, names: Sequence[str | None], file: BinaryIO
) -> None:
    """Copy an ``.h5ad`` file and rewrite only its ``obs``, so that no matrix is loaded."""
    import anndata
    import h5py

    with source.opened() as original:
        shutil.copyfileobj(original, file)
    with h5py.File(file, "r+") as root:
        cells = anndata.io.read_elem(root["obs"])
        *_, number, name = unique_names([*cells, "cluster", "cluster_name"])
        # As categories, which scanpy colours one by one and not along a scale.
        cells[number] = pd.Categorical(labels)
        if any(names):
            words = [*(each or f"cluster {k}" for k, each in enumerate(names)), "none"]
            cells[name] = cells[number].map(words.__getitem__, na_action=None).astype("category")
        with anndata.settings.override(allow_write_nullable_strings=True):
            anndata.io.write_elem(root, "obs", cells)


def _write_las_copy(
    source: Source, labels: Ints, names: Sequence[str | None], file: BinaryIO
) -> None:
    """Copy a LAS or LAZ file with the labels as an extra dimension, which cannot hold names."""
    import laspy

    cloud = laspy.read(source.opened())
    is_compressed = cloud.header.are_points_compressed
    name = unique_names([*cloud.point_format.dimension_names, "cluster"])[-1]
    cloud.add_extra_dim(laspy.ExtraBytesParams(name, np.int32, "gpusub's cluster; -1 is none"))
    cloud[name] = labels
    cloud.write(file, do_compress=is_compressed)
