"""The check that keeps includes pointing down."""

import pytest

from support.lab import ROOT, run


@pytest.mark.parametrize(
    "file, include, words",
    [
        ("model/tree/a.cpp", '"model/schema/schema.hpp"', ""),
        ("model/tree/a.cpp", '"model/query/xpath.hpp"', "lies above model/tree/"),
        ("base/a.cpp", "<model/tree/node.hpp>", "lies above base/"),
        ("server/netconf/a.cpp", '"server/datastore/locks.hpp"', "lies above"),
        ("server/bus/a.cpp", '"backplane/agent.hpp"', ""),
        ("server/a.cpp", '"subagent/sdk/host.hpp"', "another program"),
        ("model/tree/a.cpp", '"../query/xpath.hpp"', "in no folder"),
        ("model/new/a.cpp", "<vector>", "add model/new/"),
    ],
)
def test_an_include_may_only_point_down(lab, file, include, words):
    (lab.folder / file).parent.mkdir(parents=True)
    (lab.folder / file).write_text(f"#include {include}\n")
    check = ["/usr/bin/python3", ROOT / ".ci" / "layers.py", file]
    assert words in run(*check, cwd=lab.folder, status=1 if words else 0)
