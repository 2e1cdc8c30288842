import pytest

from support.lab import SANITIZER_MARKS, Lab


@pytest.fixture
def lab():
    """A scratch chassis. Its logs are shown if the test fails."""
    lab = Lab()
    yield lab
    logs = lab.close()
    for name, text in logs.items():
        print(f"--- {name}\n{text[-6000:]}")
    assert not [
        name for name, text in logs.items() if any(mark in text for mark in SANITIZER_MARKS)
    ]
