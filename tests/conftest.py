import pytest

from support.lab import IS_SANITIZED, SANITIZER_MARKS, Lab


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


def pytest_runtest_setup(item):
    if IS_SANITIZED and item.get_closest_marker("loads_sdk"):
        pytest.skip("a sanitized SDK cannot be loaded into a plain program")
