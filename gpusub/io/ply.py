"""A writer of clustered point clouds as binary PLY files, for MeshLab or CloudCompare."""

from typing import BinaryIO

import numpy as np
import pandas as pd

from gpusub.backends.types import Floats, Ints


def write_ply(points: pd.DataFrame, labels: Ints, colours: Floats, file: BinaryIO) -> None:
    """Write points with their cluster labels and colours as a binary PLY file.

    ``colours`` has red, green and blue from 0 to 1 for each cluster, and last for the outliers.
    """
    fields = [(name, "double", "<f8") for name in "xyz"]  # Map coordinates need all their digits.
    fields += [(name, "uchar", "u1") for name in ("red", "green", "blue")]
    fields.append(("cluster", "int", "<i4"))
    columns = [
        *points.to_numpy(float).T,
        *np.rint(255 * colours).astype(np.uint8)[labels].T,
        labels,
    ]
    lines = ["ply", "format binary_little_endian 1.0", f"element vertex {len(labels)}"]
    lines += [f"property {kind} {name}" for name, kind, _ in fields]
    file.write("\n".join([*lines, "end_header\n"]).encode())
    file.write(np.rec.fromarrays(columns, [(name, kind) for name, _, kind in fields]).tobytes())
