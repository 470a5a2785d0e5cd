"""A fitted model's result as JSON, and as the files of ``--out``."""

import json
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpusub._clusters import Cluster
from gpusub._types import Ints


def as_record(clusters: Sequence[Cluster], labels: Ints) -> dict[str, Any]:
    """What ``--json`` prints."""
    return {
        "n_rows": len(labels),
        "n_outliers": int(np.count_nonzero(labels < 0)),
        "clusters": [
            {"size": c.size, "columns": list(c.columns), **c._details(), "rule": c._rule()}
            for c in clusters
        ],
    }


def prepare_folder(folder: Path) -> None:
    """Fail now, not after a long fit, if ``folder`` cannot take files."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def write_result(folder: Path, record: dict[str, Any], labels: Ints) -> None:
    """Write all files beside their places first, so that a failure leaves an old result whole."""
    files = {
        "labels.csv": "\n".join(["cluster", *map(str, labels.tolist()), ""]),
        "clusters.json": json.dumps(record, indent=2, ensure_ascii=False) + "\n",
    }
    with tempfile.TemporaryDirectory(dir=folder, prefix=".gpusub-") as staging:
        for name, content in files.items():
            Path(staging, name).write_text(content, encoding="utf-8")
        for name in files:
            os.replace(Path(staging, name), folder / name)
