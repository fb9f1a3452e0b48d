import pytest

from ecodiffuse.estimation.estimator import SMALL


@pytest.fixture
def as_if_large(monkeypatch):
    """No mesh counts as small, so the error comes from the solution itself, with no refined reference."""
    for dimension in SMALL:
        monkeypatch.setitem(SMALL, dimension, 0)


@pytest.fixture(params=["with a reference", "without"])
def either_size(request):
    if request.param == "without":
        request.getfixturevalue("as_if_large")
