import pytest

from support.lab import BIN, IS_SANITIZED, run

pytestmark = pytest.mark.parametrize("kind", [[], ["--pair"]], ids=["lone", "pair"])


def test_a_short_simulation_finds_no_violation(kind):
    assert "no violation" in run(BIN / "simulation", *kind, "--seeds", 3 if IS_SANITIZED else 50)


def test_a_seed_decides_all_that_happens(kind):
    def trace(*flags):
        return int(run(BIN / "simulation", *kind, *flags).split()[-1], 16)

    first, second = trace("--seed", 60), trace("--seed", 61)
    assert first != second and trace("--seed", 60, "--seeds", 2) == first ^ second
