"""Each mistake gets a message that names its cause, and harms nothing."""

import socket

import pytest
from lxml import etree

from support.chassis import card, chassis, port, set_mtu
from support.client import values
from support.lab import SIL, Lab, refusal
from support.recorder import Recorder


@pytest.mark.parametrize(
    "config, tag, word",
    [
        (chassis("<name>a</nome>"), "malformed-message", "mismatch"),
        (chassis("<name>b</name><colour/>"), "unknown-element", "colour"),
        ('<box xmlns="urn:nowhere"/>', "unknown-namespace", "urn:nowhere"),
        ("<chassis/>", "unknown-element", "urn:example:chassis"),
        (chassis(card(1, port("a", "<mtu>wide</mtu>"))), "invalid-value", "wide"),
        (chassis("<card><description/></card>"), "missing-element", "slot"),
        (chassis(card(1, "<state/>")), "invalid-value", "not configuration"),
        (chassis('<name nc:operation="erase"/>'), "bad-attribute", "merge"),
        (chassis('<name xmlns:x="urn:x" x:operation="delete"/>'), "unknown-attribute", "base:1.0"),
    ],
)
def test_a_bad_edit_changes_nothing_and_the_session_goes_on(lab, config, tag, word):
    admin = lab.server()
    admin.edit(set_mtu(2000, 1))
    before = etree.tostring(admin.get_config())
    with refusal(tag, word):
        admin.edit(config)
    assert etree.tostring(admin.get_config()) == before


def test_a_missing_or_broken_module_is_named(lab):
    assert "no-such-module was not found" in lab.failed_server(modules=["no-such-module"])
    broken = lab.folder / "broken.yang"
    broken.write_text('module broken { namespace "urn:b"; prefix b; leaf x { type strung; } }')
    assert "strung" in lab.failed_server(modules=[broken])


def test_a_busy_port_is_named(lab):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        number = busy.getsockname()[1]
        assert f"port {number}: Address already in use" in lab.failed_server("--port", number)


def test_a_second_server_takes_neither_the_data_nor_the_sockets(lab):
    admin = lab.server()
    assert "another backplaned is using the data folder" in lab.failed_server()
    other = Lab()
    try:
        assert "another process is listening" in other.failed_server("--socket", lab.socket)
        assert "another process is listening" in other.failed_server("--ycontrol", lab.bus)
    finally:
        other.close()
    lab.cards(1)
    admin.edit(set_mtu(2000, 1))
    assert values(lab.client().get(chassis()), "applied-mtu") == ["2000"]


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--library", "absent"], "libabsent.so was not found"),
        (["--library", __file__], "cannot load the library"),
        (["--library", SIL.parent / "libbackplane.so"], "not a SIL library"),
        (
            ["--library", "chassis", "--own", "/example-chassis:chassis/card[slot=x]"],
            "must be in quotes",
        ),
        (["--library", "chassis", "--own", "/example-chassis:chassis"], "names no key"),
    ],
)
def test_a_sub_agent_that_cannot_start_says_why(lab, flags, words):
    lab.server()
    assert lab.agent("bad", *flags, wait=False).wait(60) == 1
    assert words in lab.log("bad")


def test_a_callback_path_that_is_not_in_the_schema_is_named(lab):
    admin = lab.server()
    Recorder(lab, "bad", edits=["/example-chassis:chassis/fan"], start=False).start(wait=False)
    assert lab.processes["bad"].wait(60) == 1
    assert "fan" in lab.log("bad") and "recorder failed to start" in lab.log("bad")
    admin.edit(set_mtu(2000, 1))
