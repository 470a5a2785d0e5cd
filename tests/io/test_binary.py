import gzip
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpusub import read_table


def workbook(path, rows, top=0, left=0, notes=False):
    book = openpyxl.Workbook()
    if notes:
        book.active.append(["About this file"])
    sheet = book.create_sheet("data") if notes else book.active
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.cell(1 + top + i, 1 + left + j, value)
    book.save(path)
    return path


@pytest.mark.filterwarnings("ignore:.*is the largest")
@pytest.mark.parametrize("seed", range(16))
def test_a_workbook_in_a_random_layout_reads_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    title, header, as_text, notes = rng.random(4) < 0.5
    X = rng.normal(0, 3000, (12, rng.integers(2, 5))).round(4)
    X[3, 1] = np.nan
    rows = [[None if v != v else str(v) if as_text else v for v in row] for row in X.tolist()]
    rows = (
        [["Results"], []] * int(title)
        + [list("abcd"[: X.shape[1]])] * int(header)
        + rows[:5]
        + [[]]
        + rows[5:]
    )
    frame = read_table(
        workbook(tmp_path / "t.xlsx", rows, *rng.integers(3, size=2).tolist(), notes)
    )
    assert_array_equal(frame, X)
    assert frame.columns[0] == ("a" if header else "x0")


def test_a_workbooks_problems_are_named(tmp_path):
    path = workbook(
        tmp_path / "t.xlsx", [["a", "b"], [1, 2], [3, "oops"], [5, 6]], top=2, notes=True
    )
    with pytest.raises(ValueError, match='line 5, column "b": "oops"'):
        read_table(path, sheet="data")
    with pytest.raises(ValueError, match="It has: Sheet, data"):
        read_table(path, sheet="other")
    with pytest.warns(UserWarning, match="--sheet"):
        read_table(path, exclude=["b"])


def test_parquet_keeps_its_types_and_drops_a_saved_index(tmp_path):
    frame = pd.DataFrame(
        {"a": np.float32([1, 2]), "b": [Decimal("1.5"), None], "c": ["x", "y"]}, index=[7, 7]
    )
    frame.to_parquet(tmp_path / "t.parquet")
    expected = frame.reset_index(drop=True).astype({"b": float})
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.parquet"), expected)


def test_an_archive_is_not_taken_for_a_workbook(tmp_path):
    np.savez(tmp_path / "t.npz", np.eye(3))
    with pytest.raises(ValueError, match=r"npz archive.*np\.save"):
        read_table(tmp_path / "t.npz")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("t.csv", "a,b\n1,2\n")
        archive.writestr("u.csv", "a,b\n1,2\n")
    with pytest.raises(ValueError, match=r"zip archive of 2 files\. Unpack it"):
        read_table(tmp_path / "t.zip")


def test_cut_binary_files_are_refused(tmp_path):
    pd.DataFrame(np.eye(9)).to_parquet(tmp_path / "a")
    for path in (tmp_path / "a", workbook(tmp_path / "b", [[1, 2]])):
        path.write_bytes(path.read_bytes()[:-50])
        with pytest.raises(ValueError, match="cut or damaged"):
            read_table(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: b"1," * 50_000 + b"1\n", "50,001 columns"),
        (lambda: b"a\n" + b"1" * 5_000_000, "line of over"),
        (lambda: gzip.compress(b"0" * 10**7) * 100, "500 times"),
    ],
)
def test_input_past_the_limits_is_refused(tmp_path, content, message):
    (tmp_path / "t").write_bytes(content())
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "t")
