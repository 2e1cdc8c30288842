"""The PY-SIL and Jetconf examples, on real processes."""

import pytest

from support.client import values
from support.lab import USER, refusal, wait_for
from support.rack import MODEL, STYLES, host, node, outlet, rack

DELETE = 'nc:operation="delete"'
either_style = pytest.mark.parametrize("style", STYLES)


def start(lab, style):
    client = lab.server(modules=[MODEL])
    lab.agent("rack", "--python", STYLES[style])
    return client


def loads(client):
    return values(client.get(rack()), "outlet/load")


@either_style
def test_edits_are_programmed_and_replayed_after_a_kill(lab, style):
    client = start(lab, style)
    client.edit(rack(outlet(1), outlet(2, watts=300), outlet(3)))
    client.edit(rack(outlet(1, watts=40), outlet(3, attributes=DELETE)))
    assert loads(client) == ["20", "150"]
    lab.kill("rack")
    lab.wait_state("rack", "down")
    client.edit(rack(outlet(4, watts=8)))
    lab.agent("rack", "--python", STYLES[style])
    assert loads(client) == ["20", "150", "4"]


@pytest.mark.parametrize(
    "style, tag, words",
    [
        ("pysil", "invalid-value", "edit_outlet returned"),
        ("jetconf", "operation-failed", "at most 2000 W"),
    ],
)
def test_a_refusal_undoes_the_earlier_edits(lab, style, tag, words):
    client = start(lab, style)
    client.edit(rack(outlet(1)))
    with refusal(tag, words, "rack") as errors:
        client.edit(rack(outlet(1, watts=500), outlet(2), outlet(3, watts=5000)))
    assert errors[0].path.endswith("outlet[rk:number='3']")
    assert loads(client) == ["50"]
    assert values(client.get(node("environment")), "outlets") == ["1"]


@either_style
def test_each_kind_of_state_node_is_read(lab, style):
    client = start(lab, style)
    state = client.get(node("environment"))
    assert values(state, "environment/outlets") == ["0"]
    assert values(state, "fan-speed") == ["1200", "1200", "900"]
    assert values(state, "volts") == ["230"]
    assert values(state, "sensor/celsius") == ["11", "12", "13", "21", "22", "23"]
    assert values(state, "supply/rating/watts") == ["3000", "3000"]
    for keys, expected in [
        ("<row>2</row>", ["21", "22", "23"]),
        ("<row>1</row><column>2</column>", ["12"]),
        ("<row>9</row><column>9</column>", []),
    ]:
        assert (
            values(client.get(node("environment", f"<sensor>{keys}</sensor>")), "celsius")
            == expected
        )
    assert lab.status("rack", "invalid-data") == "0"


@pytest.mark.parametrize(
    "style, tag", [("pysil", "invalid-value"), ("jetconf", "operation-failed")]
)
def test_rpcs_and_actions_get_their_input_and_keys(lab, style, tag):
    client = start(lab, style)
    client.edit(rack(outlet(1), outlet(2)))
    assert values(client.rpc(node("self-test")), "outlets") == ["2"]
    counts = [
        values(client.action(rack(outlet(n, "<cycle><reason>stuck</reason></cycle>"))), "cycles")
        for n in (1, 2, 1)
    ]
    assert counts == [["1"], ["1"], ["2"]]
    with refusal(tag, "give a reason"):
        client.action(rack(outlet(1, "<cycle/>")))


def test_pysil_edit3_gets_each_phase_and_operation(lab):
    client = start(lab, "pysil")
    host(
        lab,
        'import backplane\nsil = backplane.Sil()\n@sil.edit("/rk:rack/location", "apply")\ndef '
        'no(edit): raise backplane.InUse("no")\n',
    )
    client.edit(rack(outlet(1)))
    with refusal("in-use"):
        client.edit(rack("<location>x</location>", outlet(1, watts=7)))
    client.edit(rack(outlet(1, watts=9, attributes='nc:operation="replace"')))
    client.edit(rack(outlet(1, attributes=DELETE)))
    calls = [
        line.split("AGT_CB_")[1].replace("OP_EDITOP_", "")
        for line in lab.log("rack").splitlines()
        if "AGT_CB_" in line
    ]
    assert calls == [
        f"{phase} {operation} 1"
        for operation, last in [
            ("CREATE", "COMMIT"),
            ("MERGE", "ROLLBACK"),
            ("REPLACE", "COMMIT"),
            ("DELETE", "COMMIT"),
        ]
        for phase in ("VALIDATE", "APPLY", last)
    ]


def test_pysil_timer_sends_a_notification_on_its_stream(lab):
    client = start(lab, "pysil")
    listener = lab.client()
    listener.subscribe("<stream>diagnostics</stream>")
    wait_for(lambda: "diagnostics is active" in lab.log("rack"))
    client.rpc(node("self-test"))
    assert values(listener.event("self-test-done"), "outlets") == ["0"]
    client.rpc(node("self-test", "<milliseconds>600000</milliseconds>"))
    with refusal("in-use", "validate_self_test returned ERR_NCX_IN_USE"):
        client.rpc(node("self-test"))


BLOCKS = """
import json
from pysil.module import *

config = {"callbacks": [
    {"path": "/rk:rack/outlet/limits", "cb_edit3": "edit"},
    {"path": "/rk:environment/sensor", "cb_get2": "stuck"},
    {"path": "/rk:environment/feed/battery/charge", "cb_get2": "charge"},
]}

class Card(PYSILModuleBase):
    ticks = 0

    def init2(self):
        self.timer_create(self.tick, seconds=0.001, is_periodic=True, cookie={"last": 3})

    def tick(self, timer_id, cookie):
        self.ticks += 1
        return -1 if self.ticks == cookie["last"] else 0

    def edit(self, silcb):
        assert silcb.msg_id and silcb.scb.username == silcb.username and silcb.msg
        assert silcb.callback_info["cb_edit3"] == "edit" and silcb.update == silcb.update_json
        self.log(json.dumps([silcb.module_name, silcb.username, silcb.ancestor_keys,
                             silcb.local_keys, silcb.curval_json, silcb.newval_json]))
        return silcb.send_terminal_message("done")

    def stuck(self, silcb):
        assert silcb.scb().username and silcb.local_keys_fixed == []
        return silcb.add_return_data({"row": 1, "column": 1}, has_more=True)

    def charge(self, silcb):
        return silcb.add_return_data(self.ticks)
"""


def test_pysil_control_blocks_periodic_timers_and_a_stuck_getnext(lab):
    client = lab.server(modules=[MODEL])
    host(lab, BLOCKS)
    client.edit(rack(outlet(7, watts=1)))
    client.edit(rack(outlet(7, watts=2)))
    assert (
        f'["example-rack", "{USER}", {{"outlet__number": 7}}, {{}}, {{"watts": 1}}, {{"watts": 2}}]'
        in lab.log("card")
    )
    wait_for(lambda: values(client.get(node("environment", "<charge/>")), "charge"), ["3"])
    with refusal("operation-failed", "stuck has more entries, but its getnext does not advance"):
        client.get(node("environment"))
    assert values(client.get(node("environment", "<charge/>")), "charge") == ["3"]


def test_jetconf_handlers_hooks_load_and_save(lab):
    client = start(lab, "jetconf")
    assert values(client.get_config(), "location") == ["factory"]
    client.edit(
        rack(
            '<location>lab</location><contact>it\'s "me"</contact>',
            "<door><locked>true</locked></door>",
            outlet(1),
        )
    )
    client.edit(rack(outlet(1, watts=60)))
    client.edit(rack(f'<location {DELETE}/><contact {DELETE}>it\'s "me"</contact>'))
    client.get(node("environment", "<sensor><row>1</row><column>2</column></sensor>"))
    assert lab.stop("rack") == 0
    log = lab.log("rack")
    expected = [
        "the rack is starting",
        "a commit begins",
        "create /example-rack:rack/location {'example-rack:location': 'factory'}",
        "a commit ends",
        "replace /example-rack:rack/door {'example-rack:door': {'locked': True}}",
        "replace /example-rack:rack/location {'example-rack:location': 'lab'}",
        "welcome [.=concat(",
        "saved ",
        "reprogram /example-rack:rack/outlet[number='1']",
        '"outlet": [{"limits": {"watts": 60}, "number": 1}]',
        "delete /example-rack:rack/location",
        "farewell ",
        f"{USER} reads [row='1'][column='2']",
        "the rack is stopping",
    ]
    at = 0
    for text in expected:
        at = log.index(text, at)
    assert log.count("saved ") == 3
    lab.agent("rack", "--python", STYLES["jetconf"])
    assert values(client.get_config(), "location") == []


def test_jetconf_names_are_seen_by_the_back_end_alone(lab):
    client = lab.server(modules=[MODEL])
    (lab.folder / "beside.py").write_text(
        "import importlib.util, backplane\nsil = backplane.Sil()\n"
        "assert not importlib.util.find_spec('jetconf') and not "
        "importlib.util.find_spec('yangson')\n"
    )
    lab.agent(
        "rack",
        "--runpath",
        f"{STYLES['jetconf'].parent}:{lab.folder}",
        "--python",
        "rack_back_end",
        "--python",
        "beside",
    )
    assert values(client.get(node("environment")), "volts") == ["230"]
