"""The harness for SIL authors. Each test is a script, as theirs would be."""

import os
import textwrap

import pytest

from support.lab import BUILD, CHASSIS, SIL, run
from support.rack import EXAMPLES, MODEL, STYLES

pytestmark = pytest.mark.loads_sdk
HEAD = f"""
import backplane, pytest
from backplane.testing import Harness
CHASSIS, RACK = {str(CHASSIS)!r}, {str(MODEL)!r}
"""


def check(text):
    packages = {**os.environ, "PYTHONPATH": str(BUILD / "lib/python3/dist-packages")}
    script = HEAD + textwrap.dedent(text) + "\nprint('ran')"
    assert run("/usr/bin/python3", "-c", script, env=packages).endswith("ran\n")


@pytest.mark.parametrize(
    "code", [SIL / "libchassis.so", EXAMPLES / "chassis" / "chassis.py"], ids=["cpp", "python"]
)
def test_it_feeds_a_card_edits_reads_actions_and_restarts(code):
    check(
        f"""
        card = Harness({str(code)!r}, [CHASSIS], own=["/ch:chassis/card[slot='1']"])
        slot = "/ch:chassis/card[slot='1']"
        port = slot + "/port[name='a']"
        card.edit(port, {{"mtu": 2000}})
        card.edit("/ch:chassis/card[slot='2']/port[name='a']", {{}})
        assert card.get("/ch:chassis/card/port/state/applied-mtu") == [2000]
        with pytest.raises(backplane.Error) as refused:
            card.edit(port + "/mtu", 9999)
        assert refused.value.app_tag == "mtu-too-large"
        for phase in ("validate", "apply", "commit"):
            card.call(slot + "/inject-fault", {{"phase": phase}})
            with pytest.raises(backplane.Error, match="injected fault"):
                card.edit(port, {{"mtu": 3000}})
            assert card.get(port)["mtu"] == card.get(port)["state"]["applied-mtu"] == 2000
        card.edit(port + "/enabled", False)
        [event] = card.take_events()
        assert event.content == {{"slot": 1, "port": "a", "oper-status": "down"}}
        assert card.call(port + "/clear-counters") == {{"cleared-octets": "0"}}
        card.restart()
        assert card.get(slot + "/state/edits-committed") == "2"
        card.remove(port)
        assert card.get(port) is None and card.get(slot + "/state/port-count") == 0
    """
    )


def test_it_runs_hooks_and_undoes_a_commit_that_a_hook_refuses():
    check(
        """
        sil, watts = backplane.Sil(), {}
        sil.set_hook("/rk:rack/outlet")(lambda edit: sil.add_edit("/rk:rack/location", "set"))
        sil.edit("/rk:rack/outlet")(lambda edit: watts.update({1: edit.update["limits"]["watts"]}))

        @sil.transaction_hook("/rk:rack/outlet/limits")
        def veto(edit):
            if sil.read(edit.path + "/watts", proposed=True) == 13:
                raise backplane.InUse(f"it stays {sil.read(edit.path + '/watts')}")

        card = Harness(sil, [RACK])
        card.edit("/", {"example-rack:rack": {"outlet": [{"number": 1}]}})
        assert card.get("/rk:rack/location") == "set"
        with pytest.raises(backplane.InUse, match="it stays 100"):
            card.edit("/rk:rack/outlet[number='1']/limits/watts", 13)
        assert watts == {1: 100}
        card.close()
        with pytest.raises(backplane.Error, match="has been stopped"):
            sil.notify("/rk:self-test-done")
    """
    )


def test_it_hosts_pysil_and_jetconf_code():
    check(
        f"""
        with Harness({str(STYLES["pysil"])!r}, [RACK]) as card:
            assert card.get("/rk:environment/sensor[row='2']/celsius") == [21, 22, 23]
            assert card.get("/rk:environment/volts") == 230
            card.call("/rk:self-test", {{"milliseconds": 1}})
            while not (events := card.take_events()):
                card.wait(0.01)
            assert events == [("/example-rack:self-test-done", "diagnostics", {{"outlets": 0}})]
        with Harness({str(STYLES["jetconf"])!r}, [RACK]) as card:
            assert card.get("/rk:rack/location") == "factory"
            card.edit("/rk:rack/outlet[number='4']", {{}})
            assert card.code.outlets == {{4: 100}}
    """
    )
