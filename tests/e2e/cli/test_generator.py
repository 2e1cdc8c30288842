"""Projects that `backplane new` writes."""

import re

import pytest

from support.client import values
from support.lab import BIN, run, wait_for

pytestmark = pytest.mark.loads_sdk
IETF = "urn:ietf:params:xml:ns:yang:"
# The modules to name, those that the server needs besides, an edit, and the node that it reaches.
CASES = {
    "toaster": (
        ["toaster"],
        [],
        '<toaster xmlns="http://netconfcentral.org/ns/toaster"/>',
        "/toaster:toaster",
    ),
    "interfaces": (
        ["ietf-interfaces", "ietf-ip"],
        ["iana-if-type"],
        f'<interfaces xmlns="{IETF}ietf-interfaces"><interface><name>e0</name><type '
        f'xmlns:t="{IETF}iana-if-type">t:ethernetCsmacd</type><ipv4 xmlns="{IETF}ietf-ip">'
        "<mtu>1400</mtu></ipv4></interface></interfaces>",
        "interface[name='e0']/ietf-ip:ipv4",
    ),
    "system": (
        ["ietf-system"],
        [],
        f'<system xmlns="{IETF}ietf-system"><hostname>a</hostname></system>',
        "/ietf-system:system",
    ),
    "hardware": (
        ["ietf-hardware"],
        ["iana-hardware"],
        f'<hardware xmlns="{IETF}ietf-hardware"><component><name>f</name><class '
        f'xmlns:h="{IETF}iana-hardware">h:fan</class></component></hardware>',
        "component[name='f']",
    ),
    "routing": (
        ["ietf-routing"],
        [],
        f'<routing xmlns="{IETF}ietf-routing"><router-id>192.0.2.1</router-id></routing>',
        "/ietf-routing:routing",
    ),
}
ODD = """module time {
  yang-version 1.1; namespace "urn:test:time"; prefix t;
  leaf class { type uint8 { range "7..9"; } }
  container a-b { leaf x { type string; } }
  container a { container b { presence "on"; } }
  list _9.z {
    key "k"; leaf k { type boolean; }
    choice c { mandatory true; leaf p { type empty; } leaf q { type string; } }
    notification moved { leaf to { type string; } }
    action int;
  }
  list log { config false; container inner { leaf text { type string; } } }
  %s
}"""


def build_and_test(folder, language):
    if language == "python":
        assert "Ran 1 test" in run("make", "test", cwd=folder)
        return "--python", next(folder.glob("*_sil.py"))
    run(
        "cmake",
        "-GNinja",
        "-B",
        "build",
        "-DCMAKE_CXX_FLAGS=-Wall -Wextra -Werror",
        cwd=folder,
    )
    run("cmake", "--build", "build", cwd=folder)
    assert "0 tests failed out of 1" in run(
        "ctest", "--test-dir", "build", "--output-on-failure", cwd=folder
    )
    return "--library", next(folder.glob("build/lib*.so"))


@pytest.mark.parametrize("language", ["cpp", "python"])
@pytest.mark.parametrize("case", CASES)
def test_a_project_builds_registers_and_takes_an_edit(lab, case, language):
    modules, more, edit, reached = CASES[case]
    run(BIN / "backplane", "new", *modules, "--lang", language, cwd=lab.folder)
    hosting = build_and_test(lab.folder / modules[0], language)
    client = lab.server(modules=modules + more)
    lab.agent("card", *hosting)
    seen = len(lab.log("card"))
    client.edit(edit)
    wait_for(lambda: reached + "\n" in lab.log("card")[seen:])
    assert values(client.get(), "subsystem/state") == ["in-sync"]


@pytest.mark.parametrize("language, ending", [("cpp", "cpp"), ("python", "py")])
def test_awkward_names_work_and_generating_again_keeps_the_users_file(lab, language, ending):
    folder = lab.folder / "my project"
    command = [BIN / "backplane", "new", "time.yang", "--lang", language, "--out", folder]
    (lab.folder / "time.yang").write_text(ODD % "")
    run(*command, cwd=lab.folder)
    own = folder / f"time_sil.{ending}"
    own.write_text(mine := own.read_text().replace("This file is yours", "This file is mine"))
    assert ".new" not in run(*command, cwd=lab.folder)
    (lab.folder / "time.yang").write_text(ODD % "rpc later;")
    assert f"time_sil.{ending}.new" in run(*command, cwd=lab.folder)
    assert own.read_text() == mine
    assert "/time:later" in next(folder.glob("time_glue.*")).read_text()
    assert "card.edit(" in (folder / f"test_time.{ending}").read_text()
    build_and_test(folder, language)


@pytest.mark.parametrize(
    "module, words", [("nowhere", "was not found"), ("ietf-inet-types", "has no data nodes")]
)
def test_a_module_that_gives_no_project_says_why(lab, module, words):
    assert words in run(BIN / "backplane", "new", module, cwd=lab.folder, status=1)
    assert not (lab.folder / module).exists()


def large_module(extra=""):
    """Two top-level nodes, one of which has the same long branch twice."""
    wrapped = (
        "list peer { key name; leaf name { type leafref { path ../config/name; } }"
        "container config { leaf name { type string; } } container state { config false; "
        "leaf up { type boolean; } } %s }"
    )
    branch = wrapped % "".join(
        f"container item{n} {{ container config {{ leaf a {{ type string; }} }} }}"
        for n in range(15)
    )
    return (
        'module big { yang-version 1.1; namespace "urn:test:big"; prefix b; feature extra;'
        f"container routing {{ container ipv4 {{ {branch} }} container ipv6 {{ {branch} }} }}"
        "container class { leaf a { type string; } container more { if-feature extra; } }"
        f"rpc reboot; {extra} }}"
    )


@pytest.mark.parametrize("language, ending", [("cpp", "cpp"), ("python", "py")])
def test_a_large_model_is_split_and_names_outlast_its_growth(lab, language, ending):
    models = lab.folder / "models"
    models.mkdir()
    (models / "big.yang").write_text(large_module())
    command = [BIN / "backplane", "new", "--module", "models", "--feature=big:", "--lang", language]
    run(*command, cwd=lab.folder)
    folder = lab.folder / "models-sil"
    parts = folder / "models_parts"
    assert {file.name for file in parts.glob("*_sil.*")} == {
        f"{name}_sil.{ending}" for name in ("class", "operations", "routing", "routing_ipv4")
    }
    glue = {file: file.read_text() for file in parts.glob("*_glue.*")}
    constants = [word for text in glue.values() for word in re.findall(r"(\w+) = ", text)]
    assert max(map(len, constants)) <= 17 and "/more" not in "".join(glue.values())

    grown = large_module("container later;").replace("leaf up {", "container config; leaf up {")
    (models / "big.yang").write_text(grown)
    said = run(*command, cwd=lab.folder)
    assert f"models_sil.{ending}.new" in said and f"class_sil.{ending}.new" not in said
    for file, text in glue.items():
        assert set(text.splitlines()) <= set(file.read_text().splitlines())

    hosting = build_and_test(folder, language)
    client = lab.server("--feature", "big:", modules=[models])
    lab.agent("card", *hosting)
    client.edit('<class xmlns="urn:test:big"><a>x</a></class>')
    wait_for(lambda: "set /big:class\n" in lab.log("card"))
    assert "peer" in next(folder.glob("test_*")).read_text()


def test_subtrees_add_up_over_runs(lab):
    (lab.folder / "big.yang").write_text(large_module())
    command = [BIN / "backplane", "new", "big.yang", "--lang", "python", "--subtree"]
    glue = lab.folder / "big" / "big_glue.py"
    run(*command, "/routing/ipv6/peer/item3", cwd=lab.folder)
    assert re.findall(r"^([A-Z]\w+) =", glue.read_text(), re.M) == ["ITEM3", "ITEM3_CONFIG"]
    run(*command, "/big:reboot", cwd=lab.folder)
    assert re.findall(r"^([A-Z]\w+) =", glue.read_text(), re.M)[1:] == ["ITEM3_CONFIG", "REBOOT"]
    assert "did you mean" in run(*command, "/routing/ipv5", cwd=lab.folder, status=2)


def test_code_that_knows_nodes_by_their_whole_path_keeps_those_names(lab):
    folder = lab.folder / "ietf-interfaces"
    folder.mkdir()
    (folder / "ietf_interfaces_sil.py").write_text("glue.INTERFACES_INTERFACE_STATISTICS")
    run(BIN / "backplane", "new", "ietf-interfaces", "--lang", "python", cwd=lab.folder)
    assert "\nINTERFACES_INTERFACE_STATISTICS =" in next(folder.glob("*_glue.py")).read_text()
