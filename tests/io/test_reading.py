import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import arff

from gpusub import read_table


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("seed", range(80))
def test_a_table_in_a_random_dialect_reads_back(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    X = rng.normal(0, 3000, (pick(3, 30), pick(2, 3, 6))).round(pick(1, 2, 6))
    X[2, 1] = np.nan
    separator, (point, group) = (
        pick(",", ";", "\t", "|"),
        pick(*map(tuple, (".,", ",.", ", ")), (".", ""), (",", "")),
    )
    cells = pd.DataFrame(X).map(
        lambda x: f"{x:,}".translate({44: group, 46: point}), na_action="ignore"
    )
    cells.columns = ["größe", "a b", "c;d", "e,f", "g", "h"][: X.shape[1]]
    header, index = pick((True, True), (True, False), (False, False))
    text = cells.to_csv(
        sep=separator, header=header, index=index, na_rep=pick("", "NA", "?", "n/a", "#N/A")
    )
    text = (
        pick("", "Sales of the year\n\n", "# note\n")
        + text
        + pick("", "\n\n", separator * (X.shape[1] - 1))
    )
    data = text.replace("\n", pick("\n", "\r\n", "\r")).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    )
    frame = read(pick(bytes, gzip.compress)(data))
    assert_array_equal(frame.to_numpy(), X)
    assert list(frame) == (list(cells) if header else [f"x{j}" for j in range(X.shape[1])])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("a\n1\n2\n", {"a": [1, 2]}),
        ("a\n1,5\n2,25\n", {"a": [1.5, 2.25]}),
        ("1.5\n2\n", {"x0": [1.5, 2]}),
        ("1,2\n3,4\n", {"x0": [1, 3], "x1": [2, 4]}),
        ("0,1\n0.5,2.5\n", {"0": [0.5], "1": [2.5]}),
        ("a, b\n1, 2\n3, 4\n", {"a": [1, 3], "b": [2, 4]}),
        ("a,b,\n1,2,\n", {"a": [1], "b": [2]}),
        ("Results,\nof May,\na,b\n1,2\n", {"a": [1], "b": [2]}),
        ("a,a\n1,2\n", {"a": [1], "a.1": [2]}),
        ("# a,b\n1,2\n", {"a": [1], "b": [2]}),
        ("a;b\n1.234;2,5\n", {"a": [1234], "b": [2.5]}),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', {"a": [5, 7], "b": [6, 8]}),
        ("a   b\n1  2\n 3 4\n", {"a": [1, 3], "b": [2, 4]}),
        (
            "## c\n1 2 one two\n3 4 three\n",
            {"x0": [1, 3], "x1": [2, 4], "x2": ["one two", "three"]},
        ),
        (
            "land,2020,2021\nNA,1,2\nDE,3,4\n",
            {"land": ["NA", "DE"], "2020": [1, 3], "2021": [2, 4]},
        ),
        ("a,b\n#1,2\n#2,3\nc,4\n", {"a": ["#1", "#2", "c"], "b": [2, 3, 4]}),
        ('a,b\n"x\n\ny",1\n', {"a": ["x\n\ny"], "b": [1]}),
    ],
)
def test_ordinary_layouts_are_read(read, content, expected):
    assert read(content).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,price\n1,2\n\n3,12..5\n4,5\n", 'line 4, column "price": "12..5" is not a number'),
        ("a,b,c\n1,2,3\n4,5,6\n7,8", "line 4: 2 cell"),
        ("a;b\n1,234;5\n2,345;6\n", "--decimal"),
        ("1.5,x,2.5\n1,2,3\n4,5,6\n", "--header"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (gzip.compress(b"a,b\n1,2\n" * 50, mtime=0)[:-9], "gzip"),
        (b"\x93NUMPY\x01\x00 cut", "cut"),
        ("@relation r\n@attribute a real\n@data\n1\n2\n3x\n", 'line 6, column "a"'),
        ("@relation r\n@attribute a real\n@attribute b real\n@data\n1\n", "line 5: 1 values"),
        ("@relation r\n@attribute a real\n@data\n{4 1}\n", "line 4"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;5\n", decimal=",").loc[0, "a"] == 1.234
    assert read("a;b\n1,234;5\n", decimal=".").loc[0, "a"] == 1234
    assert list(read("a,b\n1,2\n3,x\n5,6\n", exclude=["b"])) == ["a"]
    assert list(read("7,8\n1,2\n", header=True)) == ["7", "8"]
    assert list(read("я,ю\n1,2\n".encode("cp1251"), encoding="cp1251")) == ["я", "ю"]


def test_arff_has_sparse_rows_quotes_and_missing_values(read):
    frame = read(
        "% note\n@RELATION r\n@attribute 'a b' numeric\n@attribute c {'x, y',z}\n"
        "@attribute s string\n@data\n1,z,'it\\'s' % why\n{2 w}\n?,?,'?'\n"
    )
    assert frame.astype(object).fillna("missing").to_dict("list") == {
        "a b": [1, 0, "missing"],
        "c": ["z", "x, y", "missing"],
        "s": ["it's", "w", "?"],
    }


def test_every_public_table_is_read_as_other_readers_read_it(data):
    for path in [*data.glob("opensubspace/*.arff"), data / "uci/segment.arff"]:
        expected = pd.DataFrame(arff.loadarff(path)[0]).select_dtypes("number")
        pd.testing.assert_frame_equal(read_table(path).select_dtypes("number"), expected)
    for path in data.glob("elki/*"):
        X = read_table(path).iloc[:, :-1]
        assert_array_equal(X, np.loadtxt(path, usecols=range(X.shape[1])))
    assert read_table(data / "uci/vote.arff").isna().sum().sum() == 392  # UCI's own count


def test_npy_keeps_its_precision_and_refuses_pickles(tmp_path):
    np.save(tmp_path / "a.npy", np.eye(3, dtype=">f4"))
    assert read_table(tmp_path / "a.npy").to_numpy().dtype == np.float32
    np.save(tmp_path / "b.npy", np.array([{}]))
    with pytest.raises(ValueError, match="Python objects"):
        read_table(tmp_path / "b.npy")
