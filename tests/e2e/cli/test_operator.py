"""The shell as operators of other systems type in it, on a pseudo-terminal."""

import random
import re

import pytest
from lxml import etree

from support.chassis import card, chassis, inject_fault, port, set_mtu
from support.cli import Terminal, backplane
from support.client import values
from support.lab import CHASSIS
from support.pair import mtus

SECRETS = """module vault { namespace "urn:vault"; prefix v; import yuma-ncx { prefix ncx; }
  import ietf-interfaces { prefix if; }
  container vault { leaf pin { type string; ncx:password; } leaf note { type string; }
    leaf key { type string; } leaf flag { type union { type empty; type int8; } }
    leaf kind { type union { type int8; type identityref { base if:interface-type; } } }
    container spare { leaf x { type int8; } } }
  container spare { leaf x { type int8; } } }"""


def shell_on(lab, *words, **env):
    shell = Terminal(lab, *words, **env)
    shell.prompt()
    return shell


@pytest.fixture
def shell(lab):
    lab.server()
    lab.cards(1)
    return shell_on(lab)


def test_words_abbreviations_and_ranges_make_paths(lab, shell):
    shell.enter("set chassis card 1 port eth1/[1-3,10] mtu 9000 desc 'to core'")
    shell.enter("se ch c 1 p eth1/2 filter [ x y ]")
    shell.enter("del ch card 1 port eth1/[3-9]")
    shell.enter("comm")
    config = lab.admin.get_config()
    assert values(config, "port/name") == ["eth1/1", "eth1/2", "eth1/10"]
    assert values(config, "description") == ["to core"] * 3 and values(config, "filter") == [
        "x",
        "y",
    ]
    assert shell.enter("sh ch c 1 p eth1/[1-200] mtu").count("mtu 9000") == 3
    assert shell.enter("show chassis card * port eth1/1 mtu").count("mtu 9000") == 1
    assert "could be" in shell.enter("s chassis") and "could be" in shell.enter(
        "show chassis card 1 port a s"
    )
    assert "10000 entries" in shell.enter("set chassis card [1-200] port [1-200] mtu 2000")
    assert "in quotes" in shell.enter("set chassis name two words")


def test_edit_up_and_top_move_where_paths_start(lab, shell):
    assert shell.enter("edit chassis card 1 port a/b") == "[edit chassis card 1 port a/b]\n"
    shell.enter("set mtu 2000")
    shell.enter("set enabled=false")
    shell.enter("set /chassis/name top")
    assert "mtu 2000" in (said := shell.enter("show")) and "name top" not in said
    assert "[edit chassis card 1; uncommitted" in shell.enter("up")
    shell.enter("set port c")
    assert "no container" in shell.enter("edit description")
    assert shell.enter("top") == "[uncommitted changes]\n"
    shell.enter("commit")
    assert values(lab.admin.get_config(), "name") == ["top", "a/b", "c"]
    assert "needs the shell" in backplane(lab, "edit", "chassis", status=2)


def test_validate_and_commit_check_ask_the_cards_and_change_nothing(lab, shell):
    lab.admin.edit(set_mtu(1600, 1))
    shell.enter("set chassis card 1 port a mtu 2000")
    assert "is valid" in shell.enter("validate") and "card1: accepted" in shell.enter(
        "commit check"
    )
    inject_fault(lab.admin, 1, "validate")
    assert "card1" in shell.enter("val") and mtus(lab.admin) == ["1600"]


def test_the_prompt_and_status_show_changes_locks_and_time_left(lab, shell):
    assert shell.enter("lock") == "[running locked by you; candidate locked by you]\n"
    assert "[uncommitted changes; running" in shell.enter("set chassis name x")
    assert "would go with its lock" in shell.enter("unlock")
    said = backplane(lab, "status")
    assert "uncommitted changes" in said and "candidate locked by session" in said
    assert re.search(
        r"undone in (300|29\d) s unless confirmed\]", shell.enter("commit confirmed 5")
    )
    assert "unless confirmed" in backplane(lab, "status")
    assert re.search(r"undone in (90|8\d) s unless", shell.enter("commit conf 90s"))
    assert "unless confirmed" not in shell.enter("commit")
    assert shell.enter("unlock") == ""
    shell.enter("set chassis name y")
    assert "uncommitted" not in shell.enter("set chassis name x")


def test_pipes_filter_count_and_page(lab):
    lab.server().edit(chassis(card(1, *(port(f"p{n}", "<mtu>2000</mtu>") for n in range(12)))))
    shell = shell_on(lab, PAGER="sed s/^/paged:/")
    assert shell.enter("show | match 'port p1' | except p11").split() == [
        "port",
        "p1",
        "port",
        "p10",
    ]
    assert shell.enter("show | match mtu | count") == "Count: 12 lines\n"
    assert shell.enter("show | display set | match p3") == "set chassis card 1 port p3 mtu 2000\n"
    assert shell.enter("show | match p3 | more") == "paged:    port p3\n"
    assert "no regular expression" in shell.enter("show | match (") and "one of" in shell.enter(
        "show | sort"
    )
    shell.enter("set chassis name | --running")
    assert values(lab.admin.get_config(), "chassis/name") == ["|"]


def test_lists_of_state_are_tables_for_people_and_trees_for_scripts(lab, shell):
    shell.enter("set chassis card 1 port p[1-2] mtu 2000 --running")
    rows = [line.split() for line in shell.enter("show --state chassis card 1 port").splitlines()]
    assert rows[3][:4] == ["name", "mtu", "oper-status", "applied-mtu"] and rows[5][:4] == [
        "p2",
        "2000",
        "up",
        "2000",
    ]
    assert "applied-mtu 2000" in backplane(lab, "get", "/chassis/card=1/port")


@pytest.mark.parametrize("seed", range(3))
def test_set_lines_load_again_whatever_the_values(lab, seed):
    rng = random.Random(seed)

    def text():
        parts = [*"ab/=,|#*'\"\\{}[]- \n\té\x85", "[1-2]", "--json", "&lt;"]
        return "".join(rng.choices(parts, k=rng.randrange(5)))

    def entry(name):
        filters = "".join(
            f"<filter>{one}</filter>" for one in {text(): 0 for _ in range(rng.randrange(3))}
        )
        return port(name, f"<description>{text()}</description>" * rng.randrange(2), filters)

    admin = lab.server()
    admin.edit(
        chassis(card(1, *(entry(name) for name in {text(): 0 for _ in range(150)})), card(2))
    )
    before = etree.tostring(admin.get_config())
    lines = backplane(lab, "show", "--set")
    (lab.folder / "lines").write_text(lines)
    for again in (
        lambda: backplane(lab, input=lines + "commit\n"),
        lambda: backplane(lab, "load", lab.folder / "lines", "--running"),
    ):
        backplane(lab, "delete", "chassis", "--running")
        again()
        assert etree.tostring(admin.get_config()) == before


def test_save_writes_startup_or_a_file_that_loads_again(lab):
    lab.server("--with-startup").edit(set_mtu(2000, 1))
    shell = shell_on(lab)
    assert "saved as startup" in shell.enter("save") and mtus(lab.admin, "startup") == ["2000"]
    for name in ("a.xml", "a.json", "a.txt --set"):
        shell.enter(f"save {lab.folder}/{name}")
        lab.admin.edit(set_mtu(3000, 1))
        shell.enter(f"load {lab.folder}/{name.split()[0]} --running")
        assert mtus(lab.admin) == ["2000"]


@pytest.mark.parametrize("command", ["rollback 0", "load FILE --replace --running"])
def test_what_erases_running_shows_that_and_asks_first(lab, shell, command):
    (lab.folder / "new.xml").write_text(chassis("<name>new</name>"))
    command = command.replace("FILE", str(lab.folder / "new.xml"))
    lab.admin.edit(set_mtu(2000, 1))
    asked = shell.type(command + "\r", "[y/N] ")
    assert "- /example-chassis:chassis/card[slot='1']/port[name='a']/mtu 2000" in asked
    assert "nothing was changed" in shell.enter("")
    said = shell.enter(command + " --dry-run")
    assert "mtu 2000" in said and "card1: accepted" in said and mtus(lab.admin) == ["2000"]
    shell.type(command + " --confirm 60\r", "[y/N] ")
    assert "unless confirmed" in shell.enter("y") and mtus(lab.admin) == []
    shell.enter("cancel")
    assert mtus(lab.admin) == ["2000"]
    shell.type(command + "\r", "[y/N] ")
    shell.enter("y")
    assert mtus(lab.admin) == []
    lab.admin.edit(set_mtu(2000, 1))
    backplane(lab, *command.split())
    assert mtus(lab.admin) == []


def test_a_factory_reset_asks_first(lab, shell):
    lab.admin.edit(set_mtu(2000, 1))
    for answer, left in (("n", ["2000"]), ("yes", [])):
        shell.type("factory-reset\r", "[y/N] ")
        shell.enter(answer)
        assert mtus(lab.admin) == left


def test_tab_completes_words_keys_leafref_targets_and_bare_identities(lab):
    admin = lab.server(modules=[CHASSIS, "ietf-interfaces", "iana-if-type"])
    admin.edit(chassis("<vlan><id>300</id></vlan>", card(7, port("eth 1"))))
    shell = shell_on(lab)
    shell.enter("set chas\tca\t\tpo\t\tvl\t\tmt\t2000")
    shell.enter("set interfaces int\te0 ty\tethernetCs\t")
    assert "Count" in shell.enter("show | cou\t")
    shell.enter("commit")
    config = admin.get_config()
    assert values(config, "port/*") == ["eth 1", "2000", "300"] and values(config, "type")[
        0
    ].endswith("ethernetCsmacd")


def test_the_history_outlives_the_shell_without_its_passwords(lab):
    (lab.folder / "vault.yang").write_text(SECRETS)
    lab.server(modules=[lab.folder / "vault.yang"])
    shell = shell_on(lab)
    for line in (
        "set vault note kept",
        "set vault pi 4711",
        "set vault pni 4711",
        "set vault note $0$4711",
        "set vault pin 4711 --help",
        "# set vault pin 4711",
        "set vault key 4711",
        """set /vault '{"pin":"4711"}'""",
    ):
        shell.enter(line)
    shell.child.sendeof()
    assert shell.status() == 0
    file = lab.folder / "state" / "backplane" / "history"
    assert file.read_text() == "set vault note kept\n" and file.stat().st_mode & 0o077 == 0
    assert "set vault note kept" in shell_on(lab).type("\x10", "kept")


def test_two_shells_with_private_candidates(lab):
    lab.server().edit(set_mtu(1600, 1, 2))
    one, two = shell_on(lab, "--private"), shell_on(lab)
    assert two.enter("configure private") == "[private]\n"
    assert "[private; uncommitted changes]" in one.enter("set chassis card 1 port a mtu 2000")
    two.enter("set chassis card [1-2] port a mtu 3000")
    assert one.enter("diff").count("->") == 1
    one.enter("commit")
    said = two.enter("commit")
    assert "conflicts" in said and "slot='1'" in said and "slot='2'" not in said
    assert "commit or discard" in two.enter("configure shared") and "second exit" in two.enter(
        "exit"
    )
    two.enter("update prefer-r")
    two.enter("commit")
    assert mtus(lab.admin) == ["2000", "3000"]


def test_a_range_deletes_what_is_there_and_creates_nothing(lab):
    lab.server().edit(set_mtu(1600, 1))
    backplane(lab, *"delete chassis card [1-4] port a mtu --running".split())
    assert mtus(lab.admin) == [] and values(lab.admin.get_config(), "slot") == ["1"]
    assert "nothing in" in backplane(lab, *"delete chassis card [7-8] port a".split(), status=1)
    assert "for reads" in backplane(lab, *"set chassis card 1 port * mtu 2000".split(), status=2)


def test_brackets_end_a_leaf_list(lab):
    lab.server()
    backplane(lab, *"set chassis card 1 port a filter [ x y ] mtu 9000 --running".split())
    assert values(lab.admin.get_config(), "filter") == ["x", "y"] and mtus(lab.admin) == ["9000"]
    assert "not closed" in backplane(lab, *"set chassis card 1 port a filter [ x".split(), status=2)


@pytest.fixture
def vault(lab):
    (lab.folder / "vault.yang").write_text(SECRETS)
    return lab.server(modules=[lab.folder / "vault.yang", "iana-if-type"])


def test_a_script_deletes_each_word_that_is_a_whole_path(lab, vault):
    backplane(lab, input="set vault note a\nset vault spare x 1\nset spare x 2\ncommit\n")
    assert "one path or several" in shell_on(lab).enter("delete vault spare")
    backplane(lab, "delete", "vault", "spare", "--running")
    assert values(vault.get_config(), "x") == values(vault.get_config(), "note") == []


def test_set_lines_keep_passwords_and_members_of_unions(lab, vault):
    backplane(lab, *"set vault pin 4711 kind ethernetCsmacd --running".split())
    backplane(lab, "set", "/vault", '{"flag":[null]}', "--running")
    before = etree.tostring(vault.get_config())
    (lab.folder / "lines").write_text(backplane(lab, "show", "--set"))
    backplane(lab, "load", lab.folder / "lines", "--replace", "--running")
    assert etree.tostring(vault.get_config()) == before and b":ethernetCsmacd" in before
    (lab.folder / "lines").write_text("# nothing\n")
    assert "only comments" in backplane(lab, "load", lab.folder / "lines", "--replace", status=1)


def test_a_private_shell_follows_running_until_it_has_changes(lab):
    lab.server().edit(set_mtu(1800, 1))
    shell = shell_on(lab, "--private")
    assert "mtu 1800" in shell.enter("show")
    lab.admin.edit(set_mtu(5000, 1))
    shell.enter("set chassis card 1 port a mtu 1800")
    shell.enter("commit")
    assert mtus(lab.admin) == ["1800"]


def test_private_changes_outlive_an_interrupt_and_their_loss_fails_a_command(lab):
    lab.server().edit(set_mtu(1800, 1))
    lab.cards(1)
    shell = shell_on(lab, "--private")
    shell.enter("set chassis card 1 port a mtu 2000")
    inject_fault(lab.admin, 1, "validate", "hang", 3)
    shell.type("validate\r", "at work")
    shell.type("\x03", "backplane> ")
    assert "1800 -> 2000" in shell.enter("diff")
    lab.stop("server")
    lab.server()
    said = shell.enter("commit")
    assert "was not run" in said and "Committed" not in said
