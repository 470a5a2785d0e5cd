import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpusub import SEPC
from gpusub.backends.types import Box
from gpusub.datasets import make_sepc
from gpusub.metrics import matched_accuracy
from gpusub.sepc.paper.merging import add_or_merge
from tests.cases import as_table, assert_same_clusters, planted

MODES = [
    {},
    {"refine": False, "min_size": 30, "min_dims": 2},
    {"refine": False, "overlapping": True, "min_size": 50, "min_dims": 3},
    {"overlapping": True},
    {"assign_outliers": True},
    {"width": None, "n_trials": 150},
]


def sepc(**arguments):
    return SEPC(**{"width": 6, "random_state": 0, **arguments})


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_every_back_end_gives_the_same_clusters(backend, mode, dtype):
    X = planted(203)[0].astype(dtype)
    X[::17, 1] = np.nan
    model = sepc(backend=backend, **mode).fit(X)
    assert model.backend_ == backend
    assert len(model.clusters_) >= 2
    assert_same_clusters(model, sepc(backend="cpu", n_jobs=1, **mode).fit(X))
    assert_array_equal(model.predict(X), model.labels_)


@pytest.mark.parametrize("mode", [mode for mode in MODES if "assign_outliers" not in mode], ids=str)
def test_a_clusters_rows_are_the_rows_in_its_box(mode):
    X, _ = planted()
    model = sepc(**mode).fit(X)
    free = np.ones(len(X), dtype=bool)
    for number, c in enumerate(model.clusters_):
        inside = ((X[:, c.dims] >= c.lower) & (X[:, c.dims] <= c.upper)).all(axis=1)
        assert_array_equal(c.rows, np.flatnonzero(inside & (free | model.overlapping)))
        assert_array_equal(c.rows, np.flatnonzero(model.membership_.toarray()[:, number]))
        assert_array_equal(model.labels_ == number, inside & free)
        free &= ~inside
    assert {tuple(c.dims) for c in model.clusters_[:2]} == {(0, 1, 2), (2, 4, 5, 6)}


def test_new_rows_are_placed():
    model = sepc().fit(planted(1000)[0])
    X, y = planted(1000, seed=1)
    assert matched_accuracy(y, model.predict(X)) > 0.99


def test_outliers_go_to_the_nearest_cluster_and_members_stay():
    X, _ = planted()
    kept, given = sepc().fit(X), sepc(assign_outliers=True).fit(X)
    assert_array_equal(given.labels_[kept.labels_ >= 0], kept.labels_[kept.labels_ >= 0])
    assert given.labels_.min() == 0
    assert sum(c.size for c in given.clusters_) == len(X)
    beside = np.array([X[c.rows].mean(axis=0) + 7 for c in kept.clusters_])
    assert (kept.predict(beside).tolist(), given.predict(beside).tolist()) == ([-1, -1], [0, 1])
    assert given.predict(np.full((1, 8), np.nan)).tolist() == [-1]


def test_a_row_joins_a_cluster_that_does_not_use_its_missing_column():
    X, _ = planted()
    X[0, 7] = X[1, 0] = np.nan
    labels = sepc().fit_predict(X)
    assert labels[0] == labels[2] != labels[1] == -1


@pytest.mark.parametrize("refine", [True, False])
def test_limits_on_size_columns_and_number_hold(refine):
    X, _ = planted()
    assert [
        c.dims.tolist() for c in sepc(min_dims=4, min_size=50, refine=refine).fit(X).clusters_
    ] == [[2, 4, 5, 6]]
    assert sepc(min_size=120, min_dims=2, refine=refine).fit(X).clusters_ == []
    assert len(sepc(n_clusters=1, refine=refine).fit(X).clusters_) == 1


def test_a_piece_with_one_more_column_merges_and_a_neighbour_does_not():
    table = as_table(np.random.default_rng(0).random((4000, 6)))
    whole = Box(np.arange(5), np.zeros(5), np.full(5, 0.6))
    boxes = [Box(np.arange(6), np.zeros(6), np.full(6, 0.59))]
    add_or_merge(table, boxes, whole, 1)
    assert_array_equal(boxes, [whole])
    add_or_merge(table, boxes, Box(np.arange(5), np.full(5, 0.15), np.full(5, 0.75)), 1)
    assert len(boxes) == 2


def test_a_description_uses_the_tables_names_and_units():
    X, _ = planted(dims=[(0, 1, 2)])
    frame = pd.DataFrame(X.round(), columns=["age", "dose", "mass", *"abcde"])
    model = sepc().fit(frame)
    c = model.clusters_[0]
    assert c.describe().startswith(f"{c.size:,} rows: ")
    assert all(name in c.describe() for name in ("age", "dose", "mass"))
    assert len(set(frame.query(c.query).index) ^ set(c.rows)) <= 1  # One row pays for no bound.
    assert 15 <= c.lower[0] < c.upper[0] <= 25
    assert model.summary().loc[0, "columns"] == ("age", "dose", "mass")
    with pytest.raises(ValueError, match="read-only"):
        c.rows[0] = 5


def test_an_estimated_width_can_be_passed_back():
    X, y = planted()
    X[:, 7] = 3
    width = SEPC(random_state=0).fit(X).width_
    assert width[7] == 0 < width[:7].min()
    assert matched_accuracy(y, sepc(width=width).fit_predict(X)) > 0.98


@pytest.mark.parametrize("refine", [True, False])
def test_a_constant_column_is_no_evidence(refine):
    X, _ = planted()
    X[:, 7], X[:, 3] = 1, np.nan
    model = sepc(refine=refine, min_size=50).fit(X)
    assert model.clusters_
    assert not any({3, 7} & set(c.dims) for c in model.clusters_)
    assert sepc(refine=refine).fit(np.ones((50, 4))).clusters_ == []


def test_repeated_rows_are_clusters():
    X = np.repeat(np.random.default_rng(0).random((3, 5)), 40, axis=0)
    assert matched_accuracy(np.repeat(range(3), 40), SEPC(random_state=0).fit_predict(X)) == 1


@pytest.mark.parametrize(
    "wrong",
    [
        *({"width": value} for value in (0, -1, np.nan, "wide", [1, 2], True)),
        *({name: value} for name in ("alpha", "beta", "epsilon") for value in (0, 1.5, None)),
        *({"min_dims": value} for value in (0, 9, 1.5)),
        *({"sample_size": value} for value in (1, 1000)),
        *({name: 0} for name in ("min_size", "n_clusters", "n_trials", "n_jobs")),
        {"refine": "no"},
        {"backend": "gpu"},
        {"random_state": -1},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        sepc(**wrong).fit(planted()[0])


def test_progress_goes_to_standard_error_only_when_asked(capsys):
    sepc().fit(planted()[0])
    assert capsys.readouterr() == ("", "")
    sepc(verbose=True).fit(planted()[0])
    out, err = capsys.readouterr()
    assert (out, "trials" in err) == ("", True)


def test_a_default_fit_is_not_refused_for_trials_that_it_does_not_run():
    X = make_sepc(1000, 60, n_clusters=3, random_state=0)[0]
    with pytest.raises(ValueError, match="too many to finish"):
        SEPC(width=10, alpha=1e-5, refine=False).fit(X)
    model = SEPC(alpha=1e-5, random_state=0).fit(X)
    assert (model.n_trials_, len(model.clusters_)) == (0, 3)


@pytest.mark.skipif(os.name == "nt", reason="sends SIGINT")
def test_ctrl_c_stops_a_fit():
    script = """if True:
        import itertools, signal, gpusub
        from gpusub.base.progress import Progress
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = gpusub.datasets.make_sepc(50_000, random_state=0)[0]
        # After two batches of trials Numba has compiled; it can swallow an interrupt until then.
        batches = itertools.count(1)
        Progress.update = lambda *_: next(batches) == 2 and print("searching", flush=True)
        gpusub.SEPC(width=30, refine=False, n_clusters=1, n_trials=10**12, random_state=0).fit(X)
    """
    with subprocess.Popen([sys.executable, "-c", script], stdout=-1, stderr=-1) as process:
        try:
            assert process.stdout.readline() == b"searching\n"
            process.send_signal(signal.SIGINT)
            # The search would take days, so this limit only keeps a failure from hanging.
            assert process.communicate(timeout=600)[1].endswith(b"KeyboardInterrupt\n")
        finally:
            process.kill()
