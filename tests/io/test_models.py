import json
import pickle
import pickletools
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

import gpusub
from tests.cases import CASES, assert_same_clusters

SAMPLES = Path(__file__).parent / "format1"
PICKLES = SAMPLES.with_name("pickles1")
SAMPLES_2 = SAMPLES.with_name("format2")
LATER_SAMPLES = sorted(SAMPLES.parent.glob("format[23]/[A-Z]*"))


def fitted(name):
    model, X = CASES[name]
    frame = pd.DataFrame(X).add_prefix("c")
    return clone(model).fit(frame), frame


@pytest.mark.parametrize("name", CASES)
def test_a_model_comes_back_whole_and_matches_columns_by_name(name, tmp_path):
    model, frame = fitted(name)
    gpusub.save(model, tmp_path / "model.gpusub")
    loaded = gpusub.load(tmp_path / "model.gpusub")
    assert_same_clusters(loaded, model)
    assert (loaded.get_params(), set(vars(loaded))) == (model.get_params(), set(vars(model)))
    for key in (
        key for key in vars(model) if key.endswith("_") and key not in ("clusters_", "membership_")
    ):
        assert_array_equal(getattr(loaded, key), getattr(model, key))
    assert (loaded.membership_ != model.membership_).nnz == 0
    assert_array_equal(loaded.predict(frame.iloc[:, ::-1].assign(note="x")), model.predict(frame))


@pytest.mark.parametrize("name", CASES)
def test_a_model_with_no_cluster_or_odd_arguments_is_saved(name, tmp_path):
    model = getattr(gpusub, name)(random_state=np.random.default_rng(0), n_jobs=np.int64(1))
    gpusub.save(model.fit(np.eye(3)), tmp_path / "m")
    assert gpusub.load(tmp_path / "m").predict(np.eye(3)).tolist() == [-1] * 3


@pytest.mark.parametrize("name", CASES)
def test_the_stored_samples_of_format_1_still_open(name):
    """These files are never written again."""
    expected = json.loads((SAMPLES / "expected.json").read_text("utf-8"))[name]
    model = gpusub.load(SAMPLES / f"{name}.gpusub")
    assert [c.size for c in model.clusters_] == expected["sizes"]
    assert model.clusters_[0].describe() == expected["first"]
    assert (
        model.predict(pd.DataFrame(expected["rows"]).add_prefix("c")).tolist() == expected["labels"]
    )


@pytest.mark.parametrize("path", sorted(PICKLES.glob("*.pickle")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_stored_pickles_of_format_1_still_open(path, tmp_path):
    """These files are never written again."""
    expected = json.loads((PICKLES / "expected.json").read_text("utf-8"))[path.stem]
    opened = pickle.loads(path.read_bytes())
    for whole in (opened, pickle.loads(pickle.dumps(opened))):
        model = whole[-1] if "pipeline" in path.stem else whole
        assert [len(c.rows) for c in model.clusters_] == expected["sizes"]
        assert model.clusters_[0].describe() == expected["first"]
        assert whole.predict(np.array(expected["rows"])).tolist() == expected["labels"]
        gpusub.save(model, tmp_path / "m")
        assert gpusub.load(tmp_path / "m").summary().equals(model.summary())


@pytest.mark.parametrize("path", LATER_SAMPLES, ids=lambda path: "/".join(path.parts[-2:]))
def test_the_stored_models_and_pickles_of_later_formats_still_open(path, tmp_path):
    """These files are never written again."""
    expected = json.loads(path.with_name("expected.json").read_text("utf-8"))[path.stem]
    opened = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else gpusub.load(path)
    gpusub.save(opened, tmp_path / "m")
    rows = pd.DataFrame(expected["rows"]).add_prefix("c")
    for model in (opened, gpusub.load(tmp_path / "m"), pickle.loads(pickle.dumps(opened))):
        assert [len(c.rows) for c in model.clusters_] == expected["sizes"]
        assert model.clusters_[0].describe() == expected["first"]
        assert model.predict(rows).tolist() == expected["labels"]


@pytest.mark.parametrize("name", CASES)
def test_a_pickle_names_only_the_estimator_and_keeps_a_users_attributes(name):
    model, frame = fitted(name)
    model.note = "mine"
    content = pickle.dumps(model)
    named = {word for _, word, _ in pickletools.genops(content) if "gpusub" in str(word)[:6]}
    assert named == {type(model).__module__}
    opened = pickle.loads(content)
    assert (opened.note, opened.get_params()) == ("mine", model.get_params())
    assert_same_clusters(opened, model)
    assert_array_equal(opened.predict(frame), model.predict(frame))


def test_categories_of_any_kind_survive(tmp_path):
    days = pd.to_datetime(["2024-01-01", "2024-06-01"])
    kinds = {
        "text": ["a", None],
        "flag": [True, False],
        "day": days,
        "code": [1, 2],
        "x": [0.5, np.inf],
    }
    frame = pd.DataFrame(kinds).iloc[[0] * 60 + [1] * 40].reset_index(drop=True)
    gpusub.save(model := gpusub.ROCAT().fit(frame), tmp_path / "m")
    assert model.clusters_
    assert_array_equal(
        gpusub.load(tmp_path / "m").predict(frame.astype({"code": str})), model.labels_
    )


def test_a_damaged_or_newer_model_is_refused(tmp_path):
    content, path = (SAMPLES / "SEPC.gpusub").read_bytes(), tmp_path / "m"
    for damaged in (b"", content[:-30], content[:60] + b"\0" * 20 + content[80:], b"a,b\n1,2\n"):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="is damaged"):
            gpusub.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", '{"format": 5}')
    with pytest.raises(ValueError, match=r"format 5.*Upgrade"):
        gpusub.load(path)
