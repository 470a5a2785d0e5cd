"""Runs ELKI 0.7.1 (Debian's ``elki`` package) as a peer."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness.timing import Timing

VERSION = "0.7.1"  # Later ones have other class names.
_JARS = ("/usr/share/java/elki.jar", "/usr/share/java/trove3.jar")


def available() -> bool:
    """Whether Java and ELKI are installed."""
    return shutil.which("java") is not None and Path(_JARS[0]).exists()


def run(X: np.ndarray, algorithm: str, options: str, limit: float = 600) -> Timing:
    """ELKI's own report of its algorithm's time, and the rows of each cluster."""
    if not available():
        raise ModuleNotFoundError("install it with: apt-get install --no-install-recommends elki")
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "table.txt"), Path(folder, "out")
        np.savetxt(table, X, fmt="%.8f")
        command = ["java", "-cp", ":".join(_JARS)]
        command += ["de.lmu.ifi.dbs.elki.application.KDDCLIApplication", "-time"]
        command += ["-dbc.in", str(table), "-out", str(out), "-evaluator", "NoAutomaticEvaluation"]
        command += ["-algorithm", f"clustering.{algorithm}", *options.split()]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=limit, check=True
            )
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"unfinished after {limit} s") from None
        times = re.findall(rf"{algorithm}\.runtime: (\d+) ms", done.stdout + done.stderr)
        texts = [path.read_text() for path in sorted(out.glob("*.txt"))]
    clusters = [
        np.array(re.findall(r"^ID=(\d+)", text, re.MULTILINE), dtype=int) - 1
        for text in texts
        if "# Cluster:" in text and "noise flag: true" not in text
    ]
    return Timing([int(times[-1]) / 1000], clusters)
