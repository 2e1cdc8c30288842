"""A release's programs work with today's. tests/compatibility builds it and runs this."""

import os
import signal
from pathlib import Path

import pytest

from support.chassis import card, card_state, chassis, inject_fault, port, set_mtu
from support.client import values
from support.lab import BUILD, QUICK, refusal, run

BUILDS = {"old": Path(os.environ["BACKPLANE_RELEASE"]), "new": BUILD}


def start_card(lab, slot, agent, library):
    lab.spawn(
        f"card{slot}",
        [
            *(BUILDS[agent] / "bin" / "backplane-agent", "--subsys-id", f"card{slot}"),
            *("--ycontrol", lab.bus, "--library", BUILDS[library] / "lib/sil/libchassis.so"),
            *("--own", f"/example-chassis:chassis/card[slot='{slot}']", *QUICK),
        ],
    )
    lab.wait_state(f"card{slot}", "in-sync")


@pytest.mark.parametrize(
    "server, agent, library", [("new", "old", "old"), ("new", "new", "old"), ("old", "new", "new")]
)
def test_a_card_joins_commits_is_undone_and_is_replayed(lab, server, agent, library):
    lab.build = BUILDS[server]
    admin = lab.server(*QUICK)
    admin.edit(chassis(card(1, *(port(f"p{n}") for n in range(3000)))))
    start_card(lab, 1, agent, library)
    start_card(lab, 2, server, server)
    admin.edit(set_mtu(2000, 1, 2))
    for slot in (1, 2):
        inject_fault(admin, slot, "commit")
        with refusal("operation-failed", f"card{slot}"):
            admin.edit(set_mtu(3000, 1, 2))
        assert values(admin.get(chassis()), "applied-mtu").count("2000") == 2

    lab.kill("card1")
    lab.wait_state("card1", "down")
    admin.edit(set_mtu(4000, 1))
    start_card(lab, 1, agent, library)
    assert card_state(admin, 1, "applied-mtu")[3000:] == ["4000"]

    [before] = card_state(admin, 1, "edits-committed")
    lab.processes["card1"].send_signal(signal.SIGSTOP)
    lab.kill("server")
    admin = lab.server(*QUICK)
    admin.edit(set_mtu(5000, 1))
    lab.processes["card1"].send_signal(signal.SIGCONT)
    lab.wait_state("card1", "in-sync")
    assert card_state(admin, 1, "applied-mtu")[3000:] == ["5000"]
    assert card_state(admin, 1, "edits-committed") == [str(int(before) + 1)]


@pytest.mark.parametrize("agent", ["old", "new"])
def test_an_upgrade_of_the_server_keeps_the_store_and_touches_no_hardware(lab, agent):
    lab.build = BUILDS["old"]
    admin = lab.server()
    start_card(lab, 1, agent, "old")
    admin.edit(set_mtu(2000, 1))
    before = card_state(admin, 1, "edits-committed")
    lab.stop("server")
    lab.build = BUILD
    admin = lab.server()
    lab.wait_state("card1", "in-sync")
    assert card_state(admin, 1, "edits-committed") == before
    client = (BUILDS["old"] / "bin" / "backplane", "--socket", lab.socket)
    assert "in-sync" in run(*client, "status")
    run(*client, "set", "/chassis/card=1/port=a/mtu", "3000", "--running")
    assert card_state(admin, 1, "applied-mtu") == ["3000"]
