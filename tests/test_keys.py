"""Dates and row numbers in a DataFrame."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gpusub
from tests.cases import planted
from tests.cli.test_commands import run

PLAIN = pd.DataFrame(planted()[0], columns=list("abcdefgh"))
ROWS, DAYS = np.arange(len(PLAIN)), pd.date_range("2024-01-01", periods=len(PLAIN))


@pytest.mark.parametrize("method", ["SEPC", "STATPC", "CASH"])
def test_dates_and_row_numbers_are_left_out_of_a_fit_and_its_saved_model(method, tmp_path):
    frame = PLAIN.assign(when=DAYS, born=DAYS.date, **{"Unnamed: 0": ROWS}).reset_index()
    said = r'"index" \(row numbers\), "when" \(dates\), "born" \(dates\), "Unnamed: 0"'
    with pytest.warns(UserWarning, match=said) as caught:
        model = getattr(gpusub, method)(random_state=0).fit(frame)
    assert len(caught) == 1
    assert_array_equal(model.labels_, getattr(gpusub, method)(random_state=0).fit(PLAIN).labels_)
    gpusub.save(model, tmp_path / "model")
    for table in (frame, PLAIN):
        assert_array_equal(gpusub.load(tmp_path / "model").predict(table), model.labels_)


@pytest.mark.parametrize(
    ("model", "column"),
    [
        (gpusub.SEPC(), {"id": ROWS.astype(float)}),
        (gpusub.SEPC(), {"seconds": ROWS}),
        (gpusub.SEPC(width=[6] * 9), {"id": ROWS}),
        (gpusub.CASH(target=8), {"id": ROWS}),
    ],
)
def test_numbers_that_may_be_meant_are_kept(model, column):
    assert model.set_params(random_state=0).fit(PLAIN.assign(**column)).n_features_in_ == 9


def test_the_command_uses_row_numbers_that_it_is_asked_for(tmp_path):
    PLAIN.assign(id=ROWS).to_csv(tmp_path / "t.csv", index=False)
    assert "3 columns" in run("sepc", tmp_path / "t.csv", "--columns", "id,a,b").stdout
