"""On large modules, a command compiles an excerpt from a cached index."""

import pytest

from support.chassis import set_mtu
from support.cli import backplane
from support.lab import CHASSIS

MODULES = [CHASSIS, "ietf-system", "ietf-interfaces", "ietf-ip", "iana-if-type", "ietf-hardware"]
ADDRESS = "interfaces interface e0 ipv6 address"


@pytest.fixture
def indexes(lab):
    leafs = "".join(f"leaf l{n} {{ type uint8; }}" for n in range(2000))
    (lab.folder / "big.yang").write_text(
        f'module big {{ namespace "urn:big"; prefix b; container big {{ {leafs} }} }}'
    )
    lab.server(modules=[*MODULES, lab.folder / "big.yang"]).edit(set_mtu(2000, 1))
    return lambda: list((lab.folder / "cache").glob("backplane/schema-*"))


def downloads(lab):
    """Requests so far, of which each module's download is one."""
    state = (
        "<netconf-state "
        'xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring"><statistics/></'
        "netconf-state>"
    )
    return int(lab.admin.get(state).findtext(".//{*}in-rpcs"))


def test_commands_say_the_same_with_the_cache_and_download_nothing(lab, indexes):
    lab.cards(1)
    for command, status in (
        ("set interfaces interface e0 type ethernetCsmacd", 0),
        (f"set {ADDRESS} 2001:DB8::0:1 prefix-length 64", 0),
        (f"show {ADDRESS} 2001:db8:0::1", 0),
        (f"set {ADDRESS} 2001:db8::g prefix-length 64", 2),
        (f"set {ADDRESS} ::1 prefix-length 129", 2),
        ("set /chassis/card=1/port=a mtuu=1", 2),
        ("set system hostname -", 2),
        ("show --json", 0),
        ("show --set", 0),
        ("get /chassis/card=1/port=a/state/applied-mtu --xml", 0),
        ("get /chassis/card=9", 4),
        ("diff", 0),
        ("status", 0),
        ("commit check", 0),
        ("call chassis card 1 port a clear-counters --dry-run", 2),
        ("call /subsystems/subsystem=card1/verify", 0),
    ):
        for index in indexes():
            index.unlink()
        plain = backplane(lab, *command.split(), status=status)
        before = downloads(lab)
        assert backplane(lab, *command.split(), status=status) == plain
        assert downloads(lab) - before < 8, command


def test_what_an_excerpt_cannot_say_takes_the_real_modules(lab, indexes):
    backplane(lab, "status")
    backplane(lab, "set", "system", "authentication", "user", "u", "password", "$0$x", "--running")
    assert "password $" in backplane(lab, "show", "system")


def test_new_modules_and_a_damaged_index_are_noticed(lab, indexes):
    backplane(lab, "status")
    (index,) = indexes()
    whole = index.read_bytes()
    index.write_bytes(whole[: len(whole) // 2])
    assert "mtu 2000" in backplane(lab, "show") and index.read_bytes() == whole
    lab.admin.rpc('<load xmlns="urn:backplane:subsystems"><module>toaster</module></load>')
    backplane(lab, "set", "toaster")
    assert len(indexes()) == 2
