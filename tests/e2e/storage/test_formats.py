"""Stores that each release wrote open whole."""

import json
import shutil

import pytest

from support.cli import backplane
from support.client import values
from support.lab import MODELS, ROOT, refusal, run
from support.recorder import Recorder

AGED = [MODELS / "aged.yang"]
UPPER, LOWER = "02:00:00:AA:BB:CC", "02:00:00:aa:bb:cc"
BAD_DATE = "2024-14-01T10:00:00Z"


def copy(lab, name):
    shutil.copytree(ROOT / "tests" / "fixtures" / name, lab.data)


def site(content):
    return f'<site xmlns="urn:test:aged">{content}</site>'


def stored(lab):
    return json.loads(backplane(lab, "get", "--running", "--json"))["aged:site"]


@pytest.fixture
def aged(lab):
    """Its three commits wrote an old password, then all of `site`, and then a note."""
    copy(lab, "store-1-loose")
    return lab.server(modules=AGED)


def test_a_store_of_format_1_opens_whole(lab):
    copy(lab, "store-1")
    admin = lab.server(modules=[MODELS / "encoder.yang"])
    running = admin.get_config()
    assert (values(running, "profile/id"), values(running, "bitrate")) == (["2", "3"], ["700"])
    assert values(admin.get('<history xmlns="urn:backplane:server"/>'), "commit/id") == ["1", "2"]


def test_a_store_of_format_2_opens_whole(lab):
    copy(lab, "store-2")
    lab.server(modules=AGED)
    data = stored(lab)
    assert (data["code"], data["blob"], data["due"]) == ("007", [1, [2], None], BAD_DATE)
    assert [host["mac"] for host in data["host"]][:2] == [UPPER, LOWER]


def test_what_todays_rules_refuse_is_kept_and_named(lab, aged):
    data = stored(lab)
    assert data.pop("password").startswith("$6$")
    assert data == {
        "note": "third",
        "due": BAD_DATE,
        "expires": 30,
        "hint": {"password": "$0$shared"},
        "host": [
            {"mac": UPPER, "name": "upper", "serial": "ab"},
            {"mac": LOWER, "name": "lower", "serial": "ab"},
            {"mac": "02:00:00:dd:ee:ff", "name": "alone"},
        ],
        "gateway": "02:00:00:dd:ee:ff",
        "kind": "aged:pump",
        "rate": 5,
    }
    log = lab.log("server")
    for words in (BAD_DATE, UPPER, "DD:EE:FF", "site/password", "site/rate", "running-format-1.db"):
        assert words in log
    assert "horse" not in log
    holders = [file.name for file in lab.data.iterdir() if b"horse" in file.read_bytes()]
    assert holders == ["running-format-1.db"]


def test_other_edits_go_on_and_a_card_gets_all_of_it(lab, aged):
    card = Recorder(lab, "card", edits=["/aged:site"])
    assert card.take("commit")[-1]["update"] == stored(lab)
    aged.edit(site(f"<note>new</note><due>{BAD_DATE}</due>"))
    before = stored(lab)
    lab.kill("server")
    admin = lab.server("--module", MODELS / "encoder.yang", modules=AGED)
    assert stored(lab) == before
    backup = lab.folder / "backup.json"
    backup.write_text(json.dumps({"aged:site": before}))
    backplane(lab, "load", backup, "--replace", "--running")
    with refusal("invalid-value", "earlier release"):
        admin.edit(site(f"<other-due>{BAD_DATE}</other-due>"))
    admin.edit(site(f'<host nc:operation="delete"><mac>{UPPER}</mac></host>'))
    assert [host["name"] for host in stored(lab)["host"]] == ["lower", "alone"]


def test_a_kept_node_neither_goes_nor_blocks_an_edit_near_it(lab, aged):
    aged.edit(site("<other-expires>30</other-expires>"))
    for mac in UPPER, LOWER:
        aged.edit(site(f"<host><mac>{mac}</mac><name>renamed</name></host>"))
    aged.edit(site('<kind nc:operation="delete"/>'))
    assert stored(lab)["rate"] == 5
    with refusal("unknown-element", "rate"):
        aged.edit(site("<rate>6</rate>"))
    aged.edit(site(f'<host nc:operation="delete"><mac>{LOWER}</mac></host>'))
    with refusal("data-exists", UPPER):
        aged.edit(site(f"<host><mac>{LOWER}</mac></host>"))


def test_a_migrated_store_imports_its_own_export(lab, aged):
    before = stored(lab)
    lab.stop("server")
    for flag in "--export", "--import":
        run(*lab.server_command(flag, lab.folder / "backup.xml", modules=AGED))
    lab.server(modules=AGED)
    assert stored(lab) == before


def test_the_history_goes_back_with_its_passwords_hashed(lab, aged):
    backplane(lab, "rollback", 1)
    hashed = stored(lab)["password"]
    assert hashed == run("openssl", "passwd", "-6", "-salt", hashed.split("$")[2], "shared").strip()


def test_a_server_that_cannot_start_leaves_the_format_as_it_was(lab):
    copy(lab, "store-1-loose")
    original = (lab.data / "running.db").read_bytes()
    assert "urn:test:aged" in lab.failed_server(modules=[])
    assert UPPER in run(*lab.server_command("--export", "-", modules=[]))
    assert (lab.data / "running.db").read_bytes() == original
