import subprocess

from support.lab import ROOT


def test_a_short_chaos_run_holds():
    run = subprocess.run(
        [ROOT / "tests" / "chaos", "--faults", "50", "--commits", "100"],
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0 and "checks of every card held" in run.stdout, (
        run.stdout + run.stderr
    )
