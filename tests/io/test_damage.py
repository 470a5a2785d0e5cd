"""A damaged file gives a table or a clear refusal, and loses no rows if its format can tell."""

import bz2
import json
import lzma
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gpusub import read_table
from tests.io.fuzzing import CSV, FRAME, N_ROWS, WRITERS, write_stream

WITHOUT_COUNT = {"csv", "blanks", "arff", "jsonl"}  # A cut between rows leaves a valid file.
# A shortened last number is valid in text, and so are zeros in raw binary numbers.
WITHOUT_CHECK = {
    "cut": {*WITHOUT_COUNT, "ply ascii", "pcd ascii"},
    "zeros": {"npy", "fcs", "las", "ply binary", "pcd binary", "pcd binary_compressed"},
}


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces RLIMIT_AS.")
@pytest.mark.parametrize("n_trials", [6, pytest.param(150, marks=pytest.mark.slow)])
def test_truncations_zeroed_tails_and_false_counts_under_a_cap_on_memory(tmp_path, n_trials):
    command = [sys.executable, "-m", "tests.io.fuzzing", str(tmp_path), str(n_trials)]
    # Each thread reserves address space, so their number must not follow the machine's cores.
    env = os.environ | dict.fromkeys(
        ["OMP_NUM_THREADS", "RAYON_NUM_THREADS", "MALLOC_ARENA_MAX"], "2"
    )
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=Path(__file__).parents[2], env=env
    )
    assert done.returncode == 0, done.stderr
    outcomes = list(map(json.loads, done.stdout.splitlines()))
    assert len(outcomes) > 4 * n_trials * len(WRITERS)
    for each in outcomes:
        kind, damage = each["kind"], each["damage"]
        if damage is None:
            assert (each["is_right"], each["warnings"]) == (True, []), each
        elif damage == "claim":
            assert "cut or damaged" in each["error"], each
        elif "error" in each:
            assert each["error"].startswith(str(tmp_path)), each
        elif not each["is_right"] and not each["warnings"]:
            assert kind in WITHOUT_CHECK[damage], each
            assert each["n_rows"] == N_ROWS or kind in WITHOUT_COUNT, each


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_each_damaged_byte_of_a_later_stream_is_refused(tmp_path, pack):
    middle = CSV.index(b"\n", len(CSV) - 100) + 1
    first, second = pack(CSV[:middle]), pack(CSV[middle:])
    for at in range(len(second) - 1):  # The last byte of bz2 has unused bits.
        changed = bytearray(second)
        changed[at] ^= 16
        (tmp_path / "t").write_bytes(first + changed)
        try:
            frame = read_table(tmp_path / "t")
        except ValueError as error:
            frame = str(error)
        assert "cut or damaged" in frame if isinstance(frame, str) else frame.equals(FRAME)


def test_long_xz_streams_may_be_followed_by_padding(tmp_path):
    values = np.random.default_rng(0).integers(0, 10**9, 40_000)
    halves = ["".join(f"{value}\n" for value in half).encode() for half in np.split(values, 2)]
    streams = [lzma.compress(each, preset=0) for each in (b"a\n", *halves)]
    (tmp_path / "t").write_bytes(bytes(70_000).join(streams) + bytes(4))
    assert read_table(tmp_path / "t")["a"].tolist() == values.tolist()


def test_an_arrow_stream_must_end_at_its_marker(tmp_path):
    write_stream(path := tmp_path / "t")
    content = path.read_bytes()
    last_batch = content.rindex(b"\xff" * 4, 0, -8)
    for damaged in (content[:last_batch].ljust(len(content), b"\0"), content * 2):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="cut or damaged"):
            read_table(path)
    path.write_bytes(content[:last_batch])
    with pytest.warns(UserWarning, match="may be cut"):
        pd.testing.assert_frame_equal(read_table(path)[list(FRAME)], FRAME[:200])


def test_zeros_after_a_long_text_are_not_taken_for_a_cell(tmp_path):
    (tmp_path / "t").write_bytes(b"a,b\n" + b"1,word\n" * 20_000 + b"2,wo" + bytes(5000))
    with pytest.raises(ValueError, match="ends in zero bytes"):
        read_table(tmp_path / "t")
