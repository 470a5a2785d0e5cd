"""Planes in point clouds, against planted faces."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import special_ortho_group

import gpusub
from benchmarks.tables.scenes import easy_scene, is_right
from benchmarks.workloads.cash_scans import scan
from gpusub import CASH
from gpusub.metrics import matched_accuracy

seeds = pytest.mark.parametrize("seed", range(3))


def cube(n, noise, seed=0):
    rng, y = np.random.default_rng(seed), np.arange(n) % 6
    X = rng.random((n, 3))
    X[np.arange(n), y // 2] = y % 2
    return X + rng.normal(0, noise, X.shape), y


def table_tops(seed=0):
    rng, y = np.random.default_rng(seed), np.repeat([0, 1, 2], [3000, 600, 600])
    X = np.c_[rng.random((4200, 2)) * np.where(y, 1, 6)[:, None], 0.75 * (y > 0)]
    X[:, :2] += np.array([0, 0.5, 4])[y, None]
    return X + rng.normal(0, 0.004, X.shape), y


@pytest.mark.slow
def test_nearly_all_random_easy_scenes_come_out_right():
    scenes = map(easy_scene, range(200, 232))
    wrong = [s.recipe for s in scenes if not is_right(s, CASH(random_state=0).fit_predict(s.X))]
    assert len(wrong) <= 2


def test_labelled_roofs_come_out_right(data):
    scores = [matched_accuracy(y, CASH(random_state=0).fit_predict(X)) for X, y in scan("roofs")]
    assert np.mean(scores) >= 0.96


def test_an_exact_upright_cube_prints_its_six_faces():
    rules = {c._rule() for c in CASH(random_state=0).fit(cube(6000, 0)[0]).clusters_}
    assert rules == {f"x{j} = {end} (a plane)" for j in range(3) for end in (0, 1)}


@seeds
def test_a_lidars_rings_on_the_ground_are_one_plane(seed):
    up, around = np.radians(np.meshgrid(np.linspace(-15, 15, 16), np.arange(0, 360, 0.4)))
    rays = np.dstack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    rays = rays.reshape(-1, 3) + 1e-12
    reach = np.array([-1.7, 18, -22, 12, -15]) / rays[:, [2, 0, 0, 1, 1]]
    reach[reach <= 0] = np.inf
    X = rays * np.random.default_rng(seed).normal(reach.min(axis=1), 0.02)[:, None]
    model = CASH(random_state=seed).fit(X)
    assert [c.dimension for c in model.clusters_] == [2] * 5
    assert matched_accuracy(reach.argmin(axis=1), model.labels_) > 0.97


@seeds
def test_patches_of_one_plane_are_parted_only_if_asked(seed):
    X, y = table_tops(seed)
    assert matched_accuracy(y.clip(max=1), CASH(random_state=seed).fit_predict(X)) > 0.99
    assert matched_accuracy(y, CASH(connected=True, random_state=seed).fit_predict(X)) > 0.99


def test_connected_also_parts_a_line_in_many_columns(tmp_path):
    rng, y = np.random.default_rng(0), np.repeat([0, 1, -1], [500, 300, 400])
    X = (rng.random(1200) + 2 * y)[:, None] * [1, 2, -1, 1.5] + rng.normal(0, 0.003, (1200, 4))
    X[y < 0] = rng.uniform(X[y >= 0].min(axis=0), X[y >= 0].max(axis=0), (400, 4))
    assert len(CASH(random_state=0).fit(X).clusters_) == 1
    gpusub.save(model := CASH(connected=True, random_state=0).fit(X), tmp_path / "m")
    assert matched_accuracy(y, model.labels_) > 0.99
    assert_array_equal(gpusub.load(tmp_path / "m").predict(X), model.labels_)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("slopes", [(0.3, -0.2), (0.01, 0), (0, 0)])
def test_a_table_that_is_one_plane_gives_that_plane(slopes, noise):
    rng = np.random.default_rng(0)
    ground = rng.uniform(0, 5, (3000, 2))
    X = np.c_[ground, 2 + ground @ slopes + rng.normal(0, noise or 1e-7, 3000)]
    (plane,) = CASH(random_state=0).fit(X).clusters_
    assert (plane.dimension, plane.size > 2980) == (2, True)
    assert_allclose(plane.basis @ [*slopes, -1], 0, atol=1e-3)


@pytest.mark.parametrize("kind", ["codes", "small units"])
def test_a_column_of_codes_or_in_small_units_is_no_plane(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3)) * [40, 30, 5]
    X = np.c_[X[:, :2] / 100, rng.integers(3, size=3000)] if kind == "codes" else X / [1, 1, 2]
    assert CASH(random_state=0).fit(X).clusters_ == []


def test_no_row_lies_farther_from_its_plane_than_the_tolerance():
    X, y = cube(6000, 0.003)
    model = CASH(tolerance=0.006, random_state=0).fit(X)
    assert 0.9 < matched_accuracy(y, model.labels_) < 0.97
    for c in model.clusters_:
        assert np.abs((X[c.rows] - c.origin) @ np.cross(*c.basis)).max() < 0.0063


def test_n_clusters_keeps_the_largest_planes():
    X, y = table_tops()
    labels = CASH(n_clusters=2, connected=True, random_state=0).fit_predict(X[:-200])
    assert np.mean(labels == np.array([0, 1, -1])[y[:-200]]) > 0.99


def test_too_few_planes_within_the_tolerance_is_an_error_that_names_it():
    with pytest.raises(ValueError, match=r"could make only \d+ flat.*tolerance=1e-09"):
        CASH(n_clusters=8, tolerance=1e-9, random_state=0).fit(table_tops()[0][::10])


def test_missing_wild_and_repeated_points_move_no_other():
    X, y = cube(3000, 0.002)
    X = np.r_[X, np.tile(X[:1], (500, 1)), [[1e30, 0, 0], [np.nan, 0.5, 1]]]
    with pytest.warns(UserWarning, match="1 of 3502 rows"):
        labels = CASH(random_state=0).fit_predict(X)
    assert matched_accuracy(y, labels[:3000]) > 0.97
    assert labels[-2:].tolist() == [-1, -1]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_back_end_gives_the_same_planes(backend, dtype):
    X, y = cube(900, 0.002)
    model, reference = (
        CASH(backend=b, random_state=0).fit(X.astype(dtype)) for b in (backend, "cpu")
    )
    assert model._mixture.anchors is not None
    assert_array_equal(model.labels_, reference.labels_)
    assert matched_accuracy(y, model.labels_) > 0.95


def test_blocks_dask_and_saved_models_give_the_same_planes(client, tmp_path):
    import dask.array as da

    X, model = table_tops()[0], CASH(connected=True, random_state=0)
    np.save(tmp_path / "X.npy", X)
    gpusub.save(model.fit(X), tmp_path / "m")
    for opened in (gpusub.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(opened.predict(X), model.labels_)
        assert opened.summary().equals(model.summary())
    other = CASH(connected=True, random_state=0)
    assert_array_equal(other.fit(da.from_array(X, (1000, -1))).labels_, model.labels_)
    with pytest.warns(UserWarning, match="memory_limit"):
        assert_array_equal(
            other.set_params(memory_limit="100kB").fit(tmp_path / "X.npy").labels_, model.labels_
        )


def test_the_summary_has_each_planes_slope_aspect_and_area():
    rng = np.random.default_rng(0)
    east, north = rng.uniform([-4, 0], [4, 10], (6000, 2)).T
    # A gabled roof that falls to the east and west, with a hole of 6 square metres in one side.
    X = np.c_[east, north, -0.75 * np.abs(east)][
        (np.abs(east - 2) > 0.8) | (np.abs(north - 5) > 1.5)
    ]
    summary = CASH(random_state=0).fit(X + rng.normal(0, 0.01, X.shape)).summary()
    assert_allclose(summary[["slope", "aspect"]], [[36.87, 270], [36.87, 90]], atol=0.1)
    assert_allclose(summary["area"], [50, 44], rtol=0.04)


@seeds
def test_a_column_of_intensities_changes_no_plane(seed):
    X, y = table_tops(seed)
    model = CASH(random_state=seed).fit(wide := np.c_[np.arange(len(X)) * 37 % 256, X])
    assert_array_equal(model.labels_, CASH(random_state=seed).fit_predict(X))
    assert matched_accuracy(y > 0, model.predict(wide)) > 0.99


def test_whole_numbers_that_take_part_in_a_law_are_no_intensities():
    rng = np.random.default_rng(0)
    a, b, count = *rng.random((2, 3000)), rng.integers(3, size=3000)
    (law,) = CASH(random_state=0).fit(np.c_[a, b, count, a + b + count]).clusters_
    assert law._rule().startswith("x3 = x0 + x1 + x2 (")


@seeds
def test_map_coordinates_in_float32_keep_their_faces_whole(seed):
    X, y = cube(12_000, 0.002, seed)
    X = 10 * X @ special_ortho_group.rvs(3, random_state=seed) + [388_000, 3_948_000, 40]
    labels = CASH(random_state=seed).fit_predict(X.astype(np.float32))
    assert (labels.max(), matched_accuracy(y, labels) > 0.93) == (5, True)


def test_a_wall_with_ten_times_the_noise_of_the_floor_is_one_plane():
    rng, y = np.random.default_rng(0), np.repeat([0, 1], [12_000, 6000])
    u, v = rng.uniform(0, 2.5, (2, len(y)))
    noise = rng.normal(size=len(y)) * np.where(y, 0.02, 0.002)
    X = np.where(y[:, None], np.c_[u, noise, v], np.c_[u, v, noise])
    assert matched_accuracy(y, CASH(random_state=0).fit_predict(X)) > 0.97


def test_two_distant_sites_keep_their_own_planes():
    (first, y), (second, _) = table_tops(0), table_tops(1)
    X, y = np.r_[first, second + np.array([20_000, 0, 9])], np.minimum(y, 1)
    assert matched_accuracy(np.r_[y, y + 2], CASH(random_state=0).fit_predict(X)) > 0.99


def test_fractional_colours_leave_a_scan_a_scan_and_the_result_says_so():
    X, y = table_tops()
    colours = np.random.default_rng(1).random((len(X), 1)) * [1, 0.9, 0.8]
    model = CASH(connected=True, random_state=0).fit(np.c_[X, colours])
    assert matched_accuracy(y, model.labels_) > 0.99
    assert "x0, x1, x2 were taken as a 3D scan" in " ".join(model._looked_for())
