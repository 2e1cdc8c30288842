"""The client on a pseudo-terminal."""

import pytest

from support.chassis import card_state, inject_fault, set_mtu
from support.cli import Terminal
from support.client import values


@pytest.fixture
def shell(lab):
    lab.server().edit(set_mtu(2000, 1, 27))
    lab.cards(1)
    terminal = Terminal(lab)
    terminal.prompt()
    return terminal


def test_tab_completes_commands_paths_keys_and_values(lab, shell):
    shell.enter("se\t/ch\tc\t1\tp\t\tsp\tspeed-4\t")
    shell.enter("set /chassis/card=2\tport=a en\tf\t descr\t'é ok?'")
    assert "Committed" in shell.enter("comm\t--c\tm\t first")
    running = lab.admin.get_config()
    assert values(running, "speed") == ["ch:speed-400g"]
    assert (values(running, "enabled"), values(running, "description")) == (["false"], ["é ok?"])
    assert "card1 is in sync" in shell.enter("rep\t\t")
    assert "cleared-octets" in shell.enter("call /ch\tca\t1\tp\t\t\t")
    shell.child.send("exit\r")
    assert shell.status() == 0


def test_a_question_mark_explains_from_the_servers_schemas(shell):
    assert "Shows each card's state" in shell.type("st?", "backplane> st")
    listed = shell.type("\x15get /chassis/card=1/port=a/?", "backplane> get")
    assert "uint16, default 1500" in listed and "state: Read from the card" in listed
    assert "mandatory" in shell.type("\x15call /chassis/card=1/inject-fault ?", "backplane> call")
    assert "did you mean chassis" in shell.type("\x15get /chasis/\t", "backplane> get")
    assert "One of: apply, commit, validate" in shell.enter(
        "\x15help /chassis/card/inject-fault/phase"
    )


def test_a_question_mark_in_a_value_is_kept(lab, shell):
    shell.enter("set /chassis/name http://x/y?a=1 --running")
    shell.enter(r"set /chassis/card=1/port=a description=\?a? --running")
    running = lab.admin.get_config()
    assert "http://x/y?a=1" in values(running, "name") and values(running, "description") == ["?a?"]


def test_the_shell_outlives_mistakes_ctrl_c_and_a_restart_of_the_server(lab, shell):
    assert "did you mean diff" in shell.enter("diif")
    shell.type("half a line", "line")
    shell.child.sendintr()
    shell.prompt()
    shell.type("watch\r", "Ctrl-C ends it")
    lab.admin.edit(set_mtu(3000, 1))
    shell.until("netconf-config-change")
    shell.child.sendintr()
    shell.prompt()
    shell.enter("call /lock target/candidate")
    lab.kill("server")
    assert "Is backplaned running?" in shell.enter("status")
    lab.server("--module", "toaster")
    said = shell.enter("\x1b[A")
    assert "card1" in said and "without its locks" in said
    assert "Changed the candidate" in shell.enter("set /toa\t")
    shell.child.sendeof()
    assert shell.status() == 0


def test_a_long_replay_or_load_shows_progress(lab, shell):
    (lab.folder / "c.xml").write_text(set_mtu(4000, 1))
    for line, label in (
        ("replay card1", "replaying card1"),
        (f"load {lab.folder}/c.xml --running", "loading"),
    ):
        inject_fault(lab.admin, 1, "apply", "hang", 2)
        assert f" s, {label}" in shell.enter(line)
    assert card_state(lab.admin, 1, "applied-mtu") == ["4000"]
