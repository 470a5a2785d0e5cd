"""Real PyTorch tensors on the CPU. Run with ``make test-torch``."""

import pickle
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from gpusub import ROCAT, SEPC, metrics, plot
from gpusub.backends.portable.transfer import to_host
from tests.cases import CASES, assert_same_clusters

pytestmark = pytest.mark.torch


@pytest.fixture(scope="module")
def torch():
    if find_spec("torch") is None:
        pytest.skip("needs PyTorch; run make test-torch")
    return import_module("torch")


@pytest.mark.parametrize("backend", ["auto", "portable"])
@pytest.mark.parametrize("name", CASES)
def test_a_tensor_in_a_gradient_gives_the_clusters_of_its_array(torch, name, backend):
    model, X = CASES[name]
    tensor, expected = torch.tensor(X.astype(float), requires_grad=True), clone(model).fit(X)
    fitted = clone(model).set_params(backend=backend).fit(tensor)
    assert fitted.backend_ == {"auto": "cpu"}.get(backend, backend)
    assert_same_clusters(fitted, expected)
    for labels in (fitted.labels_, fitted.predict(tensor)):
        assert isinstance(labels, torch.Tensor)
    assert_array_equal(fitted.predict(tensor), expected.predict(X))
    assert b"torch" not in pickle.dumps(fitted)
    draw = plot.blocks if name == "ROCAT" else plot.pair
    assert draw(fitted, tensor, ax=Figure().subplots()).has_data()


@pytest.mark.parametrize("backend", ["auto", "portable"])
@pytest.mark.parametrize("dtype", ["bool", "uint8", "int64", "float16", "bfloat16", "float32"])
def test_a_tensor_of_any_type_is_taken(torch, dtype, backend):
    tensor = torch.tensor(CASES["ROCAT"][1]).to(getattr(torch, dtype))
    X = tensor.float().numpy()
    assert_same_clusters(ROCAT(backend=backend).fit(tensor), ROCAT().fit(X))
    fits = (
        SEPC(backend=b, random_state=0).fit(x[:200]) for b, x in ((backend, tensor), ("cpu", X))
    )
    assert_same_clusters(*fits)


def test_probabilities_scores_and_stability_take_a_tensor(torch):
    X = CASES["SEPC"][1]
    model, tensor = SEPC(random_state=0).fit(X), torch.tensor(X, requires_grad=True)
    assert_allclose(model.predict_proba(tensor), model.predict_proba(X))
    assert model.score(tensor) == model.score(X)
    assert np.array_equal(*(metrics.stability(model, each, 1) for each in (tensor, X)))


@pytest.mark.parametrize("dtype", ["bfloat16", "float32"])
def test_a_view_with_gaps_comes_to_the_host_without_being_packed_first(torch, dtype, monkeypatch):
    def cpu(tensor):
        if not tensor.is_contiguous():
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return tensor.clone()

    monkeypatch.setattr(torch.Tensor, "cpu", cpu)
    X = np.arange(120.0).reshape(10, 12)
    view = torch.tensor(X).to(getattr(torch, dtype))[1::3, 2:11:4].T
    assert_array_equal(to_host(view), X[1::3, 2:11:4].T)
