"""Valid CSV keeps its rows, whatever they look like."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.io.test_untidy import NAMED, ROWS, SUMS, read

AWKWARD = [
    "Total", "Max", "SD", "mean", "all", "# 5", "#a", "## b", "---", "Source: a survey",
    "(12 rows)", 'say "x"', '"', "a,b", "a;b", "a|b", "a\tb", "18 to 29", "one\ntwo",
    "x\n\n# y,z,w\n---", 'a, "b"\nc', "größe", "© 2024", "=1+1", "it's", "name", "",
]  # fmt: skip


@pytest.mark.parametrize("seed", range(150))
def test_a_table_of_awkward_text_reads_back_as_the_csv_module_wrote_it(tmp_path, seed):
    rng, text = np.random.default_rng(seed), io.StringIO()
    n, are_text = rng.choice([3, 7, 30, 400]), rng.random(rng.integers(2, 6)) < 0.6
    columns = [
        rng.choice(AWKWARD, n).tolist()
        if is_text
        else [None if rng.random() < 0.1 else x for x in rng.normal(2, 2, n).round(rng.integers(3))]
        for is_text in are_text
    ]
    writer = csv.writer(
        text,
        delimiter=rng.choice(list(",;\t")),
        quoting=int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=rng.choice(["\n", "\r\n"]),
    )
    names = [f"column {j}" for j in range(len(columns))]
    writer.writerows([names, *zip(*columns, strict=True)])
    frame, _ = read(tmp_path, text.getvalue())
    assert list(frame) == names
    for name, cells, is_text in zip(names, columns, are_text, strict=True):
        if is_text:
            assert frame[name].fillna("").tolist() == cells
        else:
            assert_array_equal(frame[name].astype(float), np.array(cells, float))


@pytest.mark.parametrize(
    "lines",
    [
        ["name,age,gold", "Anna,24,2", "Ben,31,1", "Cleo,27,0", "Dora,22,1", "Max,30,2"],
        ["state,index", "AZ,1.2", "NH,0.9", "MA,0.8", "SD,1.0", "ME,1.05", "VT,1.05"],
        ["n,a,b,c", *NAMED, f"Subtotal,{SUMS}", *NAMED],
        ["n,a,b,c", *NAMED, "Source: a survey,,,"],
        ["a,b,c", *ROWS[:4], ",,", "1,,", ",2,3", *ROWS[4:]],
        ["sex,age", "m,18 to 29", "f,30 to 44", "f,45 to 60", "m,30 to 44"],
        ["region,2022", "North,-21.5", "South,-14.25", "East,-7.1", "West,3.75"],
        ["colour", "#7F3B08", "#833D07", "#873F07"],
        ["note", '"one, two\n"', "three"],
        ["1970,1971,1972", "0,1500,3", "2,4,5", "7,0,1"],
        ["id,n,comment", "1,5,ok", '2,3,"Good\nbut slow, and dear, too"', "3,4,fine"],
    ],
)
def test_every_line_is_a_row(tmp_path, lines):
    frame, _ = read(tmp_path, lines)
    assert (len(frame), ",".join(frame)) == (len(lines) - 1, lines[0])


def test_all_rows_keeps_a_total(tmp_path):
    frame, said = read(tmp_path, ["n,a,b,c", *NAMED, f"Total,{SUMS}"], all_rows=True)
    assert (len(frame), said) == (13, "")


@pytest.mark.parametrize("word", ["**", "Unknown", "withheld"])
def test_a_word_for_missing_is_named_and_can_be_given(tmp_path, word):
    lines = ["n,a,b,c", f"North,{word},{word},{word}", "South,#NULL!,-999.0,2", *NAMED]
    with pytest.raises(ValueError, match=r"line 2.*--na-values"):
        read(tmp_path, lines)
    frame, _ = read(tmp_path, lines, na_values=[word, -999])
    assert frame.isna().sum().tolist() == [0, 2, 2, 1]


@pytest.mark.parametrize("code", ["B/7 30412", "5more", "4+", "X"])
def test_codes_among_whole_numbers_are_text(tmp_path, code):
    frame, said = read(tmp_path, ["a,b", f"{code},1", "204118,2", "007,3", "12,4"], header=True)
    assert frame["a"].tolist() == [code, "204118", "007", "12"]
    assert "read as text" in said


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["10%", "11%", "0.17"], r'line 4, column "a": "0.17" .* "10%"'),
        (["1", "2\x01", "3"], r'line 3.*"2\\x01"'),
    ],
)
def test_a_cell_that_cannot_be_read_for_sure_is_named(tmp_path, cells, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, ["a,b", *(f"{cell},1" for cell in cells)])
    assert read(tmp_path, ["a,b", "10%,1", "0,2"])[0]["a"].tolist() == [10, 0]


@pytest.mark.parametrize("seed", range(20))
def test_one_column_reads_back_as_the_csv_module_wrote_it(tmp_path, seed):
    rng, text = np.random.default_rng(seed), io.StringIO()
    phrases = ["Did not try", "Don't know", "Tried", "Tried, and failed"]
    cells = rng.choice(phrases if seed % 2 else [1.5, 2.0, 30.25], 300).tolist()
    cells[rng.integers(1, 300)] = None
    csv.writer(text).writerows([each] for each in ["answer", *cells])
    frame, _ = read(tmp_path, text.getvalue())
    assert list(frame) == ["answer"]
    assert [None if pd.isna(each) else each for each in frame["answer"]] == cells


def test_a_comment_over_one_column_is_not_its_name(tmp_path):
    frame, _ = read(tmp_path, ["# exported", "city", "New York", "Rome", "San Luis Obispo"])
    assert frame.to_dict("list") == {"city": ["New York", "Rome", "San Luis Obispo"]}
