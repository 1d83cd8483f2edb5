import pytest


@pytest.fixture
def no_pictures(monkeypatch):
    """They take nearly all the time."""
    monkeypatch.setattr("hpcdfo.report.canvas._data_address", lambda *_: "data:,")
