from support.lab import BIN, IS_SANITIZED, run


def test_a_short_simulation_finds_no_violation():
    assert "no violation" in run(BIN / "simulation", "--seeds", 3 if IS_SANITIZED else 50)


def test_a_seed_decides_all_that_happens():
    first, again, other = (run(BIN / "simulation", "--seed", seed) for seed in (60, 60, 61))
    assert first == again and first.split()[-1] != other.split()[-1]
