"""The guides, run as they are written."""

import re

import pytest

from support.lab import BUILD, ROOT, free_port, run

FILES = {"yang": "fan.yang", "cpp": "fan.cpp", "python": "fan_sil.py"}


@pytest.mark.loads_sdk
@pytest.mark.parametrize(
    "guide, promised",
    [
        (
            "sil-guide",
            ["rpm 3000", "card2: accepted", "[name='eth3/1'] has no owner", "(name, 'eth1/')]"],
        ),
        ("python", ["Ran 1 test", "rpm 4200"]),
        ("telemetry", ["in-octets", "push-update", '"example-chassis:oper-status":"down"']),
        ("redundancy", ["b (this)  active", "applied-mtu 9000"]),
        ("yuma", ["toasterStatus up"]),
        (
            "restconf",
            ['"applied-mtu":9000', '"ok":[null]', "cleared-octets", "netconf-config-change"],
        ),
        (
            "client",
            [
                "card1: accepted",
                "applied-mtu 9000",
                "jumbo frames",
                "port eth1/2 mtu 9000",
                "oper-status  applied-mtu",
                "/enabled false",
            ],
        ),
    ],
)
def test_a_guide_works_as_written(lab, guide, promised):
    for folder in (BUILD, ROOT / "subagent", ROOT / "sil-examples"):
        (lab.folder / ("build" if folder == BUILD else folder.name)).symlink_to(folder)
    ports = {usual: str(free_port()) for usual in ("8443", "9339", "23790", "23800")}
    script = "set -e\ntrap 'jobs -p | xargs -r kill; wait' EXIT\nPATH=$PWD/build/bin:$PATH\n"
    text = re.sub(
        "|".join(ports), lambda port: ports[port[0]], (ROOT / "docs" / f"{guide}.md").read_text()
    )
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if kind in FILES:
            script += f"cat > {FILES[kind]} <<'END'\n{block}END\n"
        script += block if kind == "sh" else ""
    said = run("env", "no_proxy=127.0.0.1", "bash", "-c", script, cwd=lab.folder)
    assert [words for words in promised if words not in said] == [], said
