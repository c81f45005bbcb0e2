import pytest
from opticlear_backend.optics import run
from opticlear_backend.repair.legalize import legalize_region
from scipy.sparse import linalg  # noqa: F401  (loads the BLAS that is to be limited)
from threadpoolctl import threadpool_limits

_OUTCOMES = {}


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True)
def legalize_each_input_once(monkeypatch):
    """Most tests here steer from the same plain legalization, which would take most of their time."""

    def remembered(source, rules, options, limits, progress):
        key = (*(area.to_s(10**6) for area in (source, limits.keep, limits.pins)), str(limits.within))
        if (key, rules, options) not in _OUTCOMES:
            _OUTCOMES[key, rules, options] = legalize_region(source, rules, options, limits, progress)
        return _OUTCOMES[key, rules, options]

    monkeypatch.setattr(run, "legalize_region", remembered)
