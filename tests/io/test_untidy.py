"""Tables as people keep them: with titles, totals, footers and cells in many spellings."""

import gzip
import io
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from gpusub import read_table

X = np.random.default_rng(0).normal(5, 2, (12, 3)).round(3)
ROWS = [",".join(map(str, row)) for row in X]
NAMED = [f"r{i},{row}" for i, row in enumerate(ROWS)]
SUMS = ",".join(map(str, X.sum(axis=0).round(3)))


def read(folder, content, name="table.csv", **options):
    """The table, and the text of its warnings."""
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings(record=True, action="always") as caught:
        frame = read_table(folder / name, **options)
    return frame, " ".join(str(each.message) for each in caught)


def numbers(frame):
    return frame.select_dtypes("number").to_numpy()


@pytest.mark.parametrize(
    ("lines", "named"),
    [
        (["n,a,b,c", *NAMED, f"Total,{SUMS}"], "line 14 (a total)"),
        (["a,b,c", *ROWS, SUMS], "line 14 (a total)"),
        (["n,a,b,c", *NAMED, "Mean," + ",".join(map(str, X.mean(0).round(2)))], "line 14"),
        (["a,b,c", *ROWS, "", "Source: a survey"], "line 15 (a footer)"),
        (["a,b,c", *ROWS, "(12 rows)"], "line 14 (a footer)"),
        (["a,b,c", "kg,m,s", *ROWS], "line 2 (units"),
        (["a,b,c", "---,---,---", *ROWS], "line 2 (a ruled line)"),
        (["May,,", "a,b,c", *ROWS[:4], ",,", *ROWS[4:]], "line 7 (blank)"),
        (["a,b,c", *ROWS[:4], ",,", *ROWS[4:]], "line 6 (blank)"),
        (["a,b,c", "-,-,-", *ROWS], "line 2 (units"),
        (["a,b,c", *ROWS[:4], "", *ROWS[4:]], "rows.csv"),
        (["a,b,c", *ROWS[:4], "a,b,c", *ROWS[4:]], "line 6 (the header again)"),
        (["a,b,c", *ROWS[:4], "# checked", *ROWS[4:]], "line 6 (a comment)"),
        (["Sales of May", "", "a,b,c", *ROWS], "line 1 (above the table)"),
        (["0.5,1.5,3.0", *ROWS], "--header"),
        (["#1.2", "12\t3", "Name\tDescription\ta\tb\tc"]
         + [f"g{i}\tna\t" + row.replace(",", "\t") for i, row in enumerate(ROWS)], "GCT"),
        (["!Series_title\tx", "!series_matrix_table_begin", "ID_REF\ta\tb\tc"]
         + [row.replace(",", "\t") for row in NAMED] + ["!series_matrix_table_end"], "GEO"),
    ],
)  # fmt: skip
def test_a_line_that_is_no_row_is_left_out_and_named(tmp_path, lines, named):
    frame, said = read(tmp_path, lines)
    assert_array_equal(numbers(frame), X)
    assert named in said


@pytest.mark.parametrize(
    "lines",
    [
        ["n,a,b,c", *(f"#{row}" if i % 4 == 1 else row for i, row in enumerate(NAMED))],
        ["n,a,b,c", *NAMED[:-1], f"Total,{ROWS[-1]}"],  # a firm's name
        ["n,a,b,c", *(f'3" pipe,{row}' for row in ROWS)],
        ["a b c", *(row.replace(",", " ").replace(".", ",") for row in ROWS)],
        ["a,b,c,valves", *(f'{row},"1,3"' if i % 2 else f"{row},x" for i, row in enumerate(ROWS))],
    ],
)
def test_a_row_that_only_looks_odd_is_kept_as_it_is(tmp_path, lines):
    assert_array_equal(numbers(read(tmp_path, lines, text=True)[0]), X)


def test_an_open_quote_swallows_no_rows(tmp_path):
    rows = [*NAMED[:4], '"' + NAMED[4], *NAMED[5:9], '"r9",' + ROWS[9], *NAMED[10:]]
    with pytest.raises(ValueError, match="line 6"):
        read(tmp_path, ["n,a,b,c", *rows])


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(5.975)", -5.975), ("$1,200.50", 1200.5), ("7.5-", -7.5), ("−2.5", -2.5)],
)
def test_an_accountants_number_is_read(tmp_path, cell, value):
    assert read(tmp_path, ["a,b", f'"{cell}",1', "2.25,2"])[0].loc[0, "a"] == value


def test_categories_that_recur_are_no_header(tmp_path):
    cells = np.random.default_rng(0).choice(["low", "high", "mid"], (12, 4))
    assert_array_equal(read(tmp_path, [",".join(row) for row in cells], text=True)[0], cells)


def test_skip_rows_settles_what_is_above_the_table(tmp_path):
    frame, _ = read(tmp_path, ["1,2,3", "4,5,6", "a,b,c", *ROWS], skip_rows=2)
    assert_array_equal(frame, X)
    with pytest.raises(ValueError, match="--skip-rows"):
        read(tmp_path, ROWS, skip_rows=12)


def test_a_bad_cell_far_below_the_sample_is_named(tmp_path):
    rows = ROWS * 2000
    rows[17_777] = "1.5,12..5,3"
    with pytest.raises(ValueError, match='line 17779, column "b"'):
        read(tmp_path, ["a,b,c", *rows])
    rows = ["1,2"] * 20_000
    rows[17_777] = "1.5,2"
    assert read(tmp_path, ["a,b", *rows])[0].loc[17_777, "a"] == 1.5


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_large_file_is_read_alike_and_left_as_it_was(tmp_path, end):
    content = end.join(["Sales", "a,b,c", *ROWS * 10_000, "# half", *ROWS * 15_000, ""])
    frame, said = read(tmp_path, content)
    assert_array_equal(frame, np.tile(X, (25_000, 1)))
    assert "line 120003 (a comment)" in said
    assert (tmp_path / "table.csv").read_bytes() == content.encode()


def test_parquet_of_any_types_names_and_parts_is_read(tmp_path):
    frame = pd.DataFrame(X, columns=list("abc"))
    frame.convert_dtypes(dtype_backend="pyarrow").to_parquet(tmp_path / "arrow.parquet")
    pq.write_table(pa.table(list(X.T), names=["a", "a", "b"]), tmp_path / "same.parquet")
    (tmp_path / "parts").mkdir()
    for part in (10, 2, 1):
        start = {1: 0, 2: 4, 10: 8}[part]
        frame[start : start + 4].to_parquet(tmp_path / f"parts/part.{part}.parquet", index=False)
    for name in ("arrow.parquet", "same.parquet", "parts"):
        assert_array_equal(read_table(tmp_path / name).to_numpy(float), X)
    assert list(read_table(tmp_path / "same.parquet")) == ["a", "a.1", "b"]


def test_a_table_past_the_limits_is_refused(tmp_path):
    with pytest.raises(ValueError, match="limit is 50,000"):
        read(tmp_path, [",".join(["1"] * 50_001)] * 3)
    with pytest.raises(ValueError, match="500 times"):
        read(tmp_path, gzip.compress(b"0" * (80 << 20), 6))


def random_table(rng):
    """Columns of floats, whole numbers and words, with some cells missing."""
    n, columns = rng.choice([8, 40, 700]), {}
    for j in range(rng.integers(2, 6)):
        own = rng.normal(0, rng.choice([3, 3000]), n).round(rng.choice([1, 2, 4]))
        columns[f"m {j}"] = np.where(rng.random(n) < rng.choice([0, 0.1]), np.nan, own)
    columns["m 0"] = np.where(np.isnan(columns["m 0"]), 0.5, columns["m 0"])
    if rng.random() < 0.5:
        columns["count"] = rng.integers(-5, 5000, n)
    if rng.random() < 0.6:
        columns["kind"] = rng.choice(["red", "1,3 or so", 'a "b"', "größe", "x;y", "#5 z"], n)
    return pd.DataFrame(columns)[list(rng.permutation(list(columns)))]


def as_text(table, rng):
    separator = rng.choice([",", ";", "\t", "|"])
    mark = rng.choice([".", ","])
    cells = table.apply(
        lambda own: (
            own.map(lambda x: str(x).replace(".", mark), na_action="ignore")
            if own.dtype == float
            else own
        )
    )
    text = cells.to_csv(
        sep=separator, index=False, na_rep=rng.choice(["", "NA", "?"]), quoting=int(rng.integers(2))
    )
    lines = text.splitlines()
    if rng.random() < 0.3:
        lines.insert(
            rng.integers(3, len(lines)), rng.choice(["", separator * (table.shape[1] - 1)])
        )
    above = [[], ["Report of May", ""], ["# exported"], [f"sep={separator}"]][rng.integers(4)]
    below = [[], [""], ["", "Source: our own survey"]][rng.integers(3)]
    text = rng.choice(["\n", "\r\n", "\r"]).join(above + lines + below)
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.2 else data


def as_workbook(table, rng):
    place = {"startrow": rng.integers(3), "startcol": rng.integers(3)}
    table.to_excel(file := io.BytesIO(), index=False, **place)
    return file.getvalue()


def as_parquet(table, rng):
    backend = rng.choice(["numpy_nullable", "pyarrow"])
    table = table.convert_dtypes(dtype_backend=backend) if rng.random() < 0.6 else table
    return table.to_parquet(row_group_size=int(rng.choice([7, 1000])))


def as_arff(table, rng):
    kinds = [f"@attribute '{j}' {'string' if j == 'kind' else 'numeric'}" for j in table]
    rows = [
        ",".join(f"'{x}'" if isinstance(x, str) else "?" if x != x else str(x) for x in row)
        for row in table.to_numpy(object)
    ]
    end = rng.choice(["\n", ",\n", "\r\n"])
    return "\n".join(["@relation r", *kinds, "@data", end.join(rows)]).encode()


@pytest.mark.parametrize("seed", range(160))
def test_a_random_table_in_a_random_form_reads_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    table = random_table(rng)
    save = [as_workbook, as_parquet, as_arff, *[as_text] * 5][seed % 8]
    frame, _ = read(tmp_path, save(table, rng), "table")
    assert list(frame) == list(table)
    for name, own in table.items():
        kind = object if name == "kind" else float
        assert_array_equal(frame[name].to_numpy(kind), own.to_numpy(kind))
