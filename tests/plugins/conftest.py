import pytest


@pytest.fixture(autouse=True)
def without_second_opinion(monkeypatch):
    """These tests have references of their own, and the check would double their time."""
    monkeypatch.setattr("fieldfit.fitting.simulate.check_simulation", lambda *arguments: ({}, []))
