import pytest

from pyhog._optimise import plan


@pytest.fixture
def wide(monkeypatch):
    """Anything over 50 columns counts as wide."""
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 50)
    monkeypatch.setattr(plan, "NEVER_WHITEN", 0)
