import pytest

from support.lab import ROOT, run
from support.netns import Namespace


def test_a_short_chaos_run_of_a_pair_holds():
    try:
        Namespace().close()
    except OSError as error:
        pytest.skip(f"no network namespaces: {error}")
    assert "and of both nodes" in run(ROOT / "tests" / "chaos", "--pair", "--failovers", 5)
