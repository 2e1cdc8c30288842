import pytest

from support.lab import BIN, IS_SANITIZED, run

pytestmark = pytest.mark.skipif(IS_SANITIZED, reason="sanitizers do not follow switched stacks")


def test_a_short_simulation_finds_no_violation():
    assert "10000 faults" in run(BIN / "simulation", "--seeds", 50)


def test_a_seed_decides_all_that_happens():
    first, again, other = (run(BIN / "simulation", "--seed", seed) for seed in (60, 60, 61))
    assert first == again and first.split()[-1] != other.split()[-1]
