"""One matrix of an ``.h5ad`` file, read through anndata without the rest of the file."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gpusub.backends.portable.transfer import blocks
from gpusub.io.instruments import check_size, reading
from gpusub.io.packing import Refusal
from gpusub.io.parsed import Parsed, lacks_column
from gpusub.io.source import Source
from gpusub.tables.names import unique_names

_BLOCK_BYTES = 256 << 20  # of the rows that are read at once, if they were dense


def parse_h5ad(
    source: Source, matrix: str | None = None, wanted: Sequence[str] | None = None
) -> Parsed:
    """Read a matrix, or only its ``wanted`` columns, and then the columns of ``obs``."""
    with reading(source, "an HDF5", "anndata") as file:
        import h5py
        from anndata.io import read_elem

        with h5py.File(file) as root:
            if not all(name in root and "_index" in root[name].attrs for name in ("obs", "var")):
                raise Refusal(
                    f"{source.name} is an HDF5 file, but no .h5ad from AnnData 0.7 or later. "
                    "Save the table as such, or as Parquet."
                )
            matrices, matrix = _matrices(root), matrix or "X"
            listed = ", ".join(
                "{} ({:,} by {:,})".format(name, *_shape(each)) for name, each in matrices.items()
            )
            choice = f"Its matrices, for --matrix, are: {listed or 'none'}."
            if matrix not in matrices:
                raise Refusal(f'{source.name} has no matrix "{matrix}". {choice}')
            stored, cells = matrices[matrix], read_elem(root["obs"])
            genes = _column_names(root, matrix, stored)
            if (shape := _shape(stored)) != (len(cells), len(genes)):
                raise ValueError(
                    f"{matrix} is {shape}, for {len(cells)} cells and {len(genes)} names"
                )
            key, *names = unique_names(["cell", *genes, *cells])
            genes, cells.columns = pd.Index(names[: len(genes)]), names[len(genes) :]
            if lacking := [name for name in wanted or () if name not in {key, *names}]:
                raise Refusal(f"{lacks_column(source.name, lacking[0], names)} {choice}")
            places = np.flatnonzero(genes.isin(genes if wanted is None else wanted))
            try:
                check_size(source, len(cells), len(places))
            except Refusal:
                raise Refusal(
                    f"{source.name}: {matrix} has {len(cells):,} rows and {len(genes):,} columns, "
                    f"which cannot be read as one dense table. Name some genes in --columns, or "
                    f"choose another matrix. {choice}"
                ) from None
            values = _read_columns(stored, places).set_axis(genes[places], axis=1)
    aside = {name: "an annotation" for name, kind in cells.dtypes.items() if kind.kind in "biuf"}
    frame = pd.concat([values, cells.reset_index(drop=True)], axis=1)
    frame.index = cells.index.rename(key)
    return Parsed.of(
        frame, keys=[key], aside=aside, copied_as="h5ad", is_partial=len(places) < len(genes)
    )


def _matrices(root: Any) -> dict[str, Any]:
    """Return the file's two-dimensional matrices, unread, under the names of ``--matrix``."""
    found = {name: root[path] for name, path in (("X", "X"), ("raw", "raw/X")) if path in root}
    for group in ("layers", "obsm"):
        found |= {f"{group}/{name}": each for name, each in root.get(group, {}).items()}
    return {name: each for name, each in found.items() if len(_shape(each)) == 2}


def _is_frame(stored: Any) -> bool:
    """Return whether an HDF5 element stores a data frame."""
    return bool(stored.attrs.get("encoding-type") == "dataframe")


def _shape(stored: Any) -> tuple[int, ...]:
    """Return the shape of a stored dense matrix, sparse matrix or data frame."""
    if _is_frame(stored):
        return len(stored[stored.attrs["_index"]]), len(stored.attrs["column-order"])
    return tuple(map(int, stored.attrs.get("shape", getattr(stored, "shape", None) or ())))


def _column_names(root: Any, matrix: str, stored: Any) -> Any:
    """Return a matrix's gene names, or for an embedding ``X_pca_1``, ``X_pca_2`` and so on."""
    from anndata.io import read_elem

    if _is_frame(stored):
        return stored.attrs["column-order"]
    if matrix.startswith("obsm/"):
        return [f"{matrix.removeprefix('obsm/')}_{j + 1}" for j in range(_shape(stored)[1])]
    return read_elem(root["raw/var" if matrix == "raw" else "var"]).index


def _read_columns(stored: Any, places: np.ndarray) -> pd.DataFrame:
    """Read some columns as dense ones, holding only a block of the others at a time."""
    from anndata.io import read_elem, sparse_dataset

    if _is_frame(stored):
        return read_elem(stored).iloc[:, places].reset_index(drop=True)
    matrix = stored if hasattr(stored, "dtype") else sparse_dataset(stored)
    if matrix is not stored:
        # SciPy checks no order in a block that seems empty, and would then read out of bounds.
        starts = stored["indptr"][:]
        if starts[0] or starts[-1] != len(stored["data"]) or (starts[1:] < starts[:-1]).any():
            raise ValueError("the index pointers of its sparse matrix are out of order")
    n_rows, n_columns = matrix.shape
    values = np.empty((n_rows, len(places)), matrix.dtype)
    if getattr(matrix, "format", None) == "csc":
        for at in blocks(len(places), 4 * n_rows, _BLOCK_BYTES):
            values[:, at] = _checked(matrix[:, places[at]]).toarray()
    else:
        for at in blocks(n_rows, 4 * n_columns, _BLOCK_BYTES):
            part = _checked(matrix[at])[:, places]
            values[at] = part.toarray() if sparse.issparse(part) else part
    return pd.DataFrame(values, copy=False)


def _checked(part: Any) -> Any:
    """Refuse a sparse matrix whose indices are damaged, which SciPy would follow out of bounds."""
    if sparse.issparse(part):
        part.check_format()
    return part
