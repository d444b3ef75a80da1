import pytest


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    monkeypatch.setenv("SWEEP_GPU", "stand-in")
