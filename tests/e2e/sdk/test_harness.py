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


ODD = """module odd { yang-version 1.1; namespace "urn:odd"; prefix o;
  identity genre; identity rock { base genre; }
  list mixed { key "u e"; leaf u { type union { type int8; type string; } } leaf e { type empty; } }
  list shelf { key g; leaf g { type identityref { base genre; } }
               leaf count { config false; type uint8; } }
  list row { config false; key n; leaf n { type uint8; } container in { leaf z { type uint8; } } }
  container pick { config false; choice c { leaf p { type uint8; } leaf q { type uint8; } } }
}"""


@pytest.fixture
def odd(tmp_path):
    (tmp_path / "odd.yang").write_text(ODD)
    return str(tmp_path / "odd.yang")


def test_keys_have_their_json_types_and_a_generator_may_reuse_its_objects(odd):
    check(
        f"""
        sil, seen = backplane.Sil(), []
        sil.edit("/odd:mixed")(lambda edit: seen.append((edit.keys, edit.update)))

        @sil.get("/odd:row")
        def rows(get):
            row = {{"in": {{}}}}
            for row["n"] in range(3):
                row["in"]["z"] = row["n"]
                yield row

        card = Harness(sil, [{odd!r}])
        entries = [{{"u": 6, "e": [None]}}, {{"u": "x", "e": [None]}}]
        card.edit("/", {{"odd:mixed": entries}})
        assert seen == [(entry, entry) for entry in entries]
        assert card.get("/odd:row/in/z") == [0, 1, 2]
    """
    )


def test_it_fails_a_test_for_two_cases_a_failed_timer_or_its_own_misuse(odd):
    check(
        f"""
        sil = backplane.Sil()
        sil.get("/odd:pick")(lambda get: {{"p": 1, "q": 2}})
        card = Harness(sil, [{odd!r}])
        with pytest.raises(backplane.Error, match="cases p and q"):
            card.get("/odd:pick")
        sil.after(0, lambda: 1 / 0)
        with pytest.raises(backplane.Error, match="ZeroDivisionError"):
            while True:
                card.wait(0.01)
        card.wait(0)
        with pytest.raises(backplane.Error, match="take a list"):
            Harness(sil, {odd!r})
    """
    )


def test_a_restart_forgets_what_a_helper_file_held(odd, tmp_path):
    (tmp_path / "held.py").write_text("starts = []\n")
    for name in ("card.py", "twin.py"):
        (tmp_path / name).write_text(
            "import backplane, held\nsil = backplane.Sil()\nheld.starts.append(1)\n"
        )
    check(
        f"""
        card = Harness({str(tmp_path / "card.py")!r}, [{odd!r}])
        card.restart()
        assert card.code.held.starts == [1]
        assert Harness({str(tmp_path / "twin.py")!r}, [{odd!r}]).code.held.starts == [1]
    """
    )


def test_a_back_end_gets_an_end_for_each_begin_and_loads_a_file_with_state(odd, tmp_path):
    package = tmp_path / "shelves"
    package.mkdir()
    (package / "data.json").write_text('{"odd:shelf": [{"g": "rock", "count": 1}]}')
    (package / "__init__.py").write_text("calls, stores = [], []\n")
    (package / "usr_conf_data_handlers.py").write_text(
        """from jetconf.handler_base import ConfDataListHandler
from . import calls, stores

class Mixed(ConfDataListHandler):
    def create_item(self, ii, change):
        assert "bad" not in str(ii)
        calls.append("create")

    replace_item = delete_item = lambda *_: calls.append("delete")

def register_conf_handlers(ds):
    stores.append(ds)
    ds.handlers.conf.register(Mixed(ds, "/odd:mixed"))
    ds.handlers.commit_begin = lambda: calls.append("begin")
    ds.handlers.commit_end = lambda failed: calls.append("failed" if failed else "end")
"""
    )
    check(
        f"""
        card = Harness({str(package)!r}, [{odd!r}])
        shelf = card.code.stores[0].get_data_root()["odd:shelf"].look_up(g=("rock", "odd"))
        assert shelf.value == {{"g": ("rock", "odd")}}
        with pytest.raises(backplane.Error):
            card.edit("/", {{"odd:mixed": [{{"u": u, "e": [None]}} for u in ("a", "bad")]}})
        assert card.code.calls == ["begin", "create", "failed", "begin", "delete", "end"]
        with open({str(package / "data.json")!r}, "w") as file:
            file.write('{{"odd:shelv": []}}')
        with pytest.raises(backplane.Error, match="data.json: "):
            card.restart()
    """
    )
