"""``--memory-limit`` and ``--scheduler`` change where the work is done, and nothing else."""

import socket
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpusub.cli.scaling import scaling
from gpusub.tables.memory import MemoryBudget
from tests.cli.test_commands import run
from tests.tables.cases import BOXES, FLATS

COMMANDS = {
    "npy": ("sepc t.npy --width 6 --exclude x7", BOXES.astype(np.float32)),
    "parquet": ("sepc t.parquet --scale standard --width 0.2 --label kind", BOXES),
    "flats": ("cash t.parquet --scale minmax --min-size 500 --max-cells 5000", FLATS),
    "csv": ("sepc t.csv --width 6 --columns c2,c0,c1", BOXES),
}


def write(name, X):
    frame = pd.DataFrame(X).add_prefix("c")
    frame = frame.assign(id=frame.index, kind=np.where(frame.index < 1800, "a", "b"))
    if name.endswith("npy"):
        np.save(name, X)
    elif name.endswith("csv"):
        frame.to_csv(name, index=False)
    else:
        frame.to_parquet(name, row_group_size=700)


@pytest.mark.slow
@pytest.mark.parametrize("case", COMMANDS)
def test_the_output_is_that_of_a_fit_in_memory(case, client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, X = COMMANDS[case]
    write(file := command.split()[1], X)
    results = []
    for flags in ([], ["--memory-limit", "300kB"], ["--scheduler", client.scheduler.address]):
        done = run(*command.split(), *flags, "--out", "out")
        assert done.exit_code == 0, done.stderr
        assert ("read whole" in done.stderr) == (case == "csv" and bool(flags))
        assert ('"id" (an identifier)' in done.stderr) == file.endswith("parquet")
        page = (tmp_path / "out/report.html").read_text("utf-8")
        pictures = [part.split('"')[0] for part in page.split("base64,")[1:]]
        files = [
            (tmp_path / "out" / n).read_bytes() for n in ("labels.csv", "rows.csv", "clusters.json")
        ]
        results.append((done.stdout, pictures, files, run("predict", "out", file, *flags).stdout))
    assert results[0] == results[1] == results[2]
    assert "  0  " in results[0][0]
    assert results[0][3].count("\n") == len(X) + 1


@pytest.mark.parametrize("limit", [None, 5000, 77_777])
def test_scaling_is_pandas_and_does_not_depend_on_the_blocks(limit):
    frame = pd.DataFrame(BOXES).assign(far=1e9 + BOXES[:, 0], same=3.0, none=np.nan)
    origin, unit, _ = scaling(frame, "standard", 5, MemoryBudget(limit))
    assert_allclose(origin[:-1], frame.mean()[:-1], rtol=1e-8)
    assert_allclose(unit, [*frame.std(ddof=0)[:-2], 1, 1], rtol=1e-8)
    assert np.array_equal([origin, unit], scaling(frame, "standard", 5, MemoryBudget())[:2])


def test_each_mistake_has_a_message(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpusub.tables.dask.frames._CONNECT_SECONDS", 0.2)
    write("t.parquet", BOXES)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        for flags, message in [
            ("--memory-limit 4", 'such as "1GB"'),
            ("--memory-limit 1GB --exclude c9", 'has no column "c9"'),
            ("--memory-limit 1GB --columns c0,kind", 'Take "kind" (text) out'),
            (f"--scheduler {address}", "No Dask scheduler answers"),
        ]:
            done = run("sepc", "t.parquet", *flags.split())
            assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
        assert "no Parquet file" in run("sepc", tmp_path.parent, "--memory-limit", "1GB").stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        monkeypatch.delitem(sys.modules, "gpusub.tables.dask.frames")
        assert '".[dask]"' in run("cash", "t.parquet", "--scheduler", address).stderr
