"""What was accepted can be read back: by a restart, an export, the client and every card."""

import contextlib
import json
import os
import random
import shutil
import sqlite3
import zlib
from xml.sax.saxutils import escape

import pytest
from lxml import etree

from support.chassis import card, chassis
from support.cli import backplane
from support.client import RpcError, values
from support.lab import MODELS, refusal, run
from support.recorder import Recorder

AWKWARD = [MODELS / "awkward.yang"]
NS = "urn:test:awkward?a=1&amp;b=2"
BOX = f'<box xmlns="{NS}" xmlns:p="{NS}">{{}}</box>'.format
QUOTES = " ".join(f'k{n}="v"' for n in range(1100))
PIECES = [
    *"<>&'\"=\\/[]:#@*% \t\n\r",
    *("", "]]>", "]]>]]>", "<!--", "<![CDATA[", "&amp;", "\r\n", "****", "concat('", "\n##\n"),
    *("\x7f", "\x85", "\u2028", "\ufeff", "\ufffd", "é", "東", "\U0001f600", "p:round", "0"),
]
SHIFTY = ["12", "+12", "0x0c", "014", " 7 ", "12.0", "true", "p:round", "square", "q:x", "x"]
WRITTEN = {
    "small": ["-128", "127", "+0", "-0", " 5\n", "007"],
    "wide": ["-9223372036854775808", "9223372036854775807"],
    "huge": ["18446744073709551615", "0"],
    "fraction": ["-9223372036854775.808", "+1.500", "0", "-0.001"],
    "truth": ["true", " false "],
    "mood": ["a b", "<&>", "1", 'it\'s "so"'],
    "flags": ["", "c a", " b\n", "a  b c"],
    "blob": ["", "AA==", "/+8=", "QUJD" * 3000],
    "nothing": [""],
    "shape": ["p:round", "square", "awkward:round"],
    "pointer": [
        "/p:box",
        "/p:box/p:entry[p:text=\"it's <&>\"][p:shifty='p:round'][p:flags='']/p:more",
        "/p:box/p:entry[p:text=' '][p:shifty='12'][p:flags='a']/p:more/p:texts[.='\"']",
    ],
    "shifty": SHIFTY,
    "address": ["192.0.2.1%eth0", "2001:DB8:0:0::1", "::ffff:192.0.2.1", "fe80::1%é"],
    "prefix": ["192.0.2.77/24", "2001:DB8::1/32", "::/0"],
    "time": ["0001-01-01T00:00:00Z", "2016-12-31T23:59:60.000000000001-00:00"],
    "query": ["/p:box/p:entry[p:text = 'a:b' or . < 1]", "1 + 1", 'count(//p:*) > "p:x"'],
}


def text(rng):
    if rng.random() < 0.03:
        return QUOTES + rng.choice(PIECES) * 5000
    return "".join(rng.choices(PIECES, k=rng.randrange(6)))


def leaf(name, value):
    return f"<{name}>{escape(value, {chr(13): '&#13;'})}</{name}>"


def any_leaf(rng, name):
    return leaf(name, rng.choice(WRITTEN[name]) if name in WRITTEN else text(rng))


def anydata(rng, depth):
    attributes = "".join(f' a{n}="{n}"' for n in range(rng.choice([0, 0, 1, 1000])))
    inside = anydata(rng, depth - 1) if depth else leaf("v", text(rng)) + leaf("w", "p:round")
    return f'<n xmlns="urn:other"{attributes}>{inside}</n>'


def random_edit(rng, keys, with_anydata):
    if not keys or rng.random() < 0.5:
        keys.append("".join(any_leaf(rng, name) for name in ("text", "shifty", "flags")))
    how = rng.choice(
        ["", "", 'yang:insert="first"', 'nc:operation="replace"', 'nc:operation="remove"']
    )
    more = [any_leaf(rng, name) for name in rng.sample([*WRITTEN, "text", "reference"], 6)]
    for name, value in (("texts", text(rng)), ("shifties", rng.choice(SHIFTY))):
        more.append(leaf(name, value).replace(">", ' yang:insert="first">', rng.randrange(2)))
    if with_anydata and rng.random() < 0.3:
        more.append(f"<extra>{anydata(rng, rng.choice([0, 1, 3]))}</extra>")
    return BOX(f"<entry {how}>{rng.choice(keys)}<more>{''.join(more)}</more></entry>")


def stored(lab):
    return etree.tostring(lab.admin.get_config(BOX("")))


def offline(lab, *flags, modules=AWKWARD):
    return run(*lab.server_command(*flags, modules=modules))


# JSON has no form for the attributes and foreign names that this anydata has.
@pytest.mark.parametrize("encoding", ["xml", "json"])
@pytest.mark.parametrize("seed", range(int(os.environ.get("BACKPLANE_SEEDS", 3))))
def test_awkward_values_survive_every_way_out_and_back(lab, seed, encoding):
    rng, keys = random.Random(seed), []
    lab.server(modules=AWKWARD)
    agent = Recorder(lab, "card", edits=["/awkward:box"])
    for _ in range(60):
        lab.admin.edit(random_edit(rng, keys, encoding == "xml"))
    wanted = stored(lab)
    programmed = agent.take("commit")[-1]["update"]
    shown = json.loads(backplane(lab, "get", "--running", "--json"))
    assert shown == {"awkward:box": programmed}

    def still_holds():
        lab.server(modules=AWKWARD)
        assert stored(lab) == wanted
        lab.wait_state("card", "in-sync")
        assert agent.commits() == []

    lab.kill("server")
    still_holds()
    lab.kill("card")
    lab.wait_state("card", "down")
    assert agent.start().take("commit")[-1]["update"] == programmed

    backup = lab.folder / f"backup.{encoding}"
    backup.write_text(backplane(lab, "get", "--running", f"--{encoding}"))
    backplane(lab, "load", backup, "--replace", "--running")
    assert stored(lab) == wanted and agent.commits() == []

    last = int(values(lab.admin.get("<history><last-commit/></history>"), "last-commit")[0])
    backplane(lab, "rollback", last // 2)
    backplane(lab, "rollback", last)
    assert stored(lab) == wanted
    agent.take()

    lab.kill("server")
    offline(lab, "--export", backup)
    shutil.rmtree(lab.data)
    offline(lab, "--import", backup)
    still_holds()


@pytest.mark.parametrize(
    "written",
    [QUOTES, f"<![CDATA[<a {QUOTES}>]]>", f"<!-- <a {QUOTES}> -->x", f"<?pi <a {QUOTES}> ?>x"],
    ids=["text", "cdata", "comment", "instruction"],
)
def test_quotes_outside_a_tag_are_not_attributes(lab, written):
    lab.server().edit(chassis(card(1, f"<description>{written}</description>")))
    expected = etree.fromstring(f"<a>{written}</a>").xpath("string()")
    assert values(lab.admin.get_config(), "description") == [expected]
    with refusal("too-big", "1024 attributes"):
        lab.admin.get(f"<!-- ' --><a b='>' {QUOTES}/>")


def store_with(lab, snapshot, **options):
    """Makes a store of format 1 whose snapshot is this text."""
    lab.server(**options)
    lab.stop("server")
    with contextlib.closing(sqlite3.connect(lab.data / "running.db")) as store, store:
        checksum = zlib.crc32(f"snapshot\0{snapshot}\0".encode())
        store.execute("REPLACE INTO items VALUES ('snapshot', ?, ?)", (checksum, snapshot))


def test_a_store_with_unescaped_quotes_opens_whole(lab):
    store_with(lab, chassis(card(1, f"<description>{QUOTES}</description>")))
    assert values(etree.fromstring(offline(lab, "--export", "-")), "description") == [QUOTES]
    assert values(lab.server().get_config(), "description") == [QUOTES]


def test_a_snapshot_may_have_more_elements_than_a_request(lab):
    # Repeating an empty container costs the server no memory for data.
    entry = "<text/><shifty>x</shifty><flags/>" + "<more/>" * 20_000_001
    store_with(lab, BOX(f"<entry>{entry}</entry>"), modules=AWKWARD)
    assert "<shifty>x</shifty>" in offline(lab, "--export", "-")


@pytest.mark.parametrize("encoding", ["xml", "json"])
def test_an_export_is_imported_however_deep_it_is(lab, encoding):
    entry = "<entry><text/><shifty>x</shifty><flags/><more><extra>{}</extra></more></entry>"
    lab.server("--max-depth", "1000", modules=AWKWARD)
    lab.admin.edit(BOX(entry.format("<n>" * 990 + "x" + "</n>" * 990)))
    Recorder(lab, "card", edits=["/awkward:box"])
    wanted = backplane(lab, "get", "--running", "--xml")
    lab.kill("server")
    offline(lab, "--export", lab.folder / f"all.{encoding}")
    offline(lab, "--import", lab.folder / f"all.{encoding}")
    lab.server(modules=AWKWARD)
    assert backplane(lab, "get", "--running", "--xml") == wanted


def test_a_file_that_the_server_wrote_may_be_larger_than_a_request(lab):
    admin = lab.server("--max-message-size", "4KiB", "--url-dir", lab.folder)
    for slot in range(1, 5):
        admin.edit(chassis(card(slot, f"<description>{'x' * 3000}</description>")))
    copy = "<copy-config><target>{}</target><source>{}</source></copy-config>".format
    admin.rpc(copy("<url>file:///all.xml</url>", "<running/>"))
    admin.rpc(copy("<running/>", "<config/>"))
    admin.rpc(copy("<running/>", "<url>file:///all.xml</url>"))
    assert len(values(admin.get_config(), "description")) == 4


def test_a_commit_that_the_store_has_no_room_for_reaches_no_hardware(lab):
    def describe(slot, size):
        lab.admin.edit(chassis(card(slot, f"<description>{str(slot) * size}</description>")))

    lab.server("--max-config-size", "10KiB")
    agent = Recorder(lab, "a", edits=["/example-chassis:chassis/card"])
    for size in range(4000, 4010):
        describe(1, size)
    describe(2, 5000)
    agent.take()
    with refusal("too-big", "--max-config-size"):
        describe(3, 2000)
    assert agent.names() == ["validate"]
    lab.kill("server")
    lab.server("--max-config-size", "1KiB")
    describe(2, 4000)
    with pytest.raises(RpcError, match="--max-config-size"):
        describe(2, 4001)
