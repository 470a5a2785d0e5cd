"""Read truncated and zero-tailed files under a cap on memory, as a program of its own.

``python -m tests.io.fuzzing FOLDER TRIALS`` prints a line of JSON for each damaged file.
"""

import bz2
import gzip
import io
import json
import lzma
import resource
import struct
import sys
import warnings
import zipfile
from functools import partial
from pathlib import Path

import anndata
import flowio
import laspy
import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
from pypcd4 import Encoding, PointCloud
from scipy import sparse

from gpusub import read_table

N_ROWS = 300
FRAME = pd.DataFrame(np.random.default_rng(0).integers(1, 9000, (N_ROWS, 3)) / 8, columns=[*"xyz"])
CSV = FRAME.to_csv(index=False).encode()
SPARE_BYTES = 1 << 30
SIGNATURE_BYTES = 13  # A shorter start, such as "VERSION 0.7", is a valid text table.


def in_two_streams(pack, path):
    path.write_bytes(pack(CSV[:2000]) + pack(CSV[2000:]))


def write_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", CSV)


def write_stream(path):
    table = pa.Table.from_pandas(FRAME.assign(name=[f"row {i}" for i in range(N_ROWS)]))
    with pa.ipc.new_stream(str(path), table.schema) as writer:
        writer.write_table(table, max_chunksize=100)


def write_arff(path):
    head = "@relation t\n" + "".join(f"@attribute {name} real\n" for name in FRAME) + "@data\n"
    path.write_text(head + FRAME.to_csv(index=False, header=False))


def write_ply(form, path):
    head = f"ply\nformat {form} 1.0\nelement vertex {N_ROWS}\n"
    head += "".join(f"property double {name}\n" for name in FRAME) + "end_header\n"
    text = FRAME.to_csv(index=False, header=False, sep=" ").encode()
    path.write_bytes(head.encode() + (text if form == "ascii" else FRAME.to_numpy().tobytes()))


def write_las(compress, path):
    cloud = laspy.create(point_format=3)
    cloud.header.scales = np.full(3, 0.125)
    cloud.x, cloud.y, cloud.z = FRAME.to_numpy().T
    with open(path, "wb") as file:
        cloud.write(file, do_compress=compress)


def write_fcs(path):
    with open(path, "wb") as file:
        flowio.create_fcs(file, FRAME.to_numpy().ravel().tolist(), list(FRAME))


def write_npy(path):
    with open(path, "wb") as file:
        np.save(file, FRAME.to_numpy())


def write_xlsx(path):
    FRAME.to_excel(content := io.BytesIO(), index=False)
    path.write_bytes(content.getvalue())


def write_h5ad(path):
    anndata.AnnData(sparse.csr_matrix(FRAME.to_numpy())).write_h5ad(path)


WRITERS = {
    "csv": lambda path: path.write_bytes(CSV),
    "blanks": partial(FRAME.to_csv, index=False, sep=" "),
    "arff": write_arff,
    "json": partial(FRAME.to_json, orient="records"),
    "jsonl": partial(FRAME.to_json, orient="records", lines=True),
    "gzip": partial(in_two_streams, gzip.compress),
    "bz2": partial(in_two_streams, bz2.compress),
    "xz": partial(in_two_streams, lzma.compress),
    "zstd": partial(in_two_streams, partial(pa.compress, codec="zstd", asbytes=True)),
    "zip": write_zip,
    "xlsx": write_xlsx,
    "npy": write_npy,
    "parquet": FRAME.to_parquet,
    "feather": FRAME.to_feather,
    "stream": write_stream,
    "h5ad": write_h5ad,
    "fcs": write_fcs,
    "ply ascii": partial(write_ply, "ascii"),
    "ply binary": partial(write_ply, "binary_little_endian"),
    **{
        f"pcd {form}": partial(
            PointCloud.from_xyz_points(FRAME.to_numpy()).save, encoding=Encoding(form)
        )
        for form in ("ascii", "binary", "binary_compressed")
    },
    "las": partial(write_las, False),
    "laz": partial(write_las, True),
}


def damaged(kind, content, n_trials):
    """Yield the name and the content of each damaged form of a file."""
    rng = np.random.default_rng(0)
    # Half of the places are near the end, where a reader is most easily satisfied.
    places = np.r_[
        rng.integers(SIGNATURE_BYTES, len(content), n_trials),
        len(content) - rng.integers(1, 60, n_trials),
    ]
    for at in places:
        yield "cut", content[:at]
        yield "zeros", content[:at].ljust(len(content), b"\0")
    for claim in (N_ROWS + 50, 20_000_000, 4_000_000_000):
        if kind in ("las", "laz"):
            yield "claim", content[:107] + struct.pack("<I", claim) + content[111:]
        elif kind.startswith(("ply", "pcd")):
            yield "claim", content.replace(b" %d\n" % N_ROWS, b" %d\n" % claim)


def outcome(path):
    """Return what reading a file gave: an error, or its rows and whether they are right."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            values = read_table(path).iloc[:, :3].to_numpy()
        except ValueError as error:
            return {"error": str(error)}
    said = [str(each.message) for each in caught if "compensation" not in str(each.message)]
    return {"n_rows": len(values), "is_right": np.array_equal(values, FRAME), "warnings": said}


def main(folder, n_trials):
    """Read each intact file, which starts the libraries' threads, and then cap the memory."""
    for kind, write in WRITERS.items():
        write(folder / kind)
        print(json.dumps({"kind": kind, "damage": None} | outcome(folder / kind)))
    cap = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for kind in WRITERS:
        for damage, content in damaged(kind, (folder / kind).read_bytes(), n_trials):
            (path := folder / "damaged").write_bytes(content)
            print(json.dumps({"kind": kind, "damage": damage} | outcome(path)), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
