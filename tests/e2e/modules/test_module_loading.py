"""Modules load as they are published, and none takes the server down."""

import pytest

from support.cli import backplane
from support.client import values
from support.lab import BIN, refusal, run
from support.recorder import Recorder


def module(name, body, revision=""):
    dated = f"revision {revision};" if revision else ""
    imports, _, rest = body.rpartition("~")
    return (
        f'module {name} {{ yang-version 1.1; namespace "urn:test:{name}"; prefix {name};\n'
        f"{imports} {dated} {rest} }}"
    )


def submodule(name, body, of="top"):
    return f"submodule {name} {{ belongs-to {of} {{ prefix {of}; }}\n{body} }}"


def write(lab, folder="models", **texts):
    place = lab.folder / folder
    place.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (place / f"{name}.yang").write_text(text)
    return place


def load(client, name):
    client.rpc(f'<load xmlns="urn:backplane:subsystems"><module>{name}</module></load>')


NESTED = {
    "top": 'module top { namespace "urn:test:top"; prefix top; import marks { prefix m; }\n'
    "include outer; include inner; container c { uses outer; } rpc nothing { output; } }",
    "outer": submodule("outer", "include inner; grouping outer { uses inner; }"),
    "inner": submodule(
        "inner",
        "import marks { prefix m; } include innermost; m:mark 1;\n"
        "grouping inner { leaf a { m:mark 2; type word; } }",
    ),
    "innermost": submodule("innermost", "typedef word { type string; }"),
    "marks": module("marks", "extension mark { argument text; }"),
}
NESTED_EDIT = '<c xmlns="urn:test:top"><a>x</a></c>'


@pytest.mark.parametrize("at_start", [True, False])
def test_submodules_that_include_each_other_reach_a_card_and_a_restart(lab, at_start):
    flags = ("--modpath", write(lab, **NESTED))
    modules = ["top"] if at_start else []
    client = lab.server(*flags, modules=modules)
    if not at_start:
        load(client, "top")
    client.edit(NESTED_EDIT)
    assert Recorder(lab, "card", edits=["/top:c"]).commits() == [("load", "/top:c")]
    lab.kill("server")
    assert values(lab.server(*flags, modules=modules).get_config(), "c/a") == ["x"]
    served = lab.admin.rpc(
        '<get-schema xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-monitoring">'
        "<identifier>inner</identifier></get-schema>"
    )
    assert "include innermost;" in "".join(served.itertext())


def crashing(lab):
    """libyang follows this chain by recursion."""
    chain = "".join(f"grouping g{n} {{ uses g{n + 1}; }}\n" for n in range(40_000))
    end = "grouping g40000 { leaf a { type string; } } container c { uses g0; }"
    return write(lab, bad=module("bad", chain + end))


def test_a_module_that_crashes_libyang_leaves_a_running_server_as_it_was(lab):
    client = lab.server("--modpath", crashing(lab))
    with refusal("operation-failed", "bad.yang", "crash"):
        load(client, "bad")
    client.edit('<chassis xmlns="urn:example:chassis"><name>alive</name></chassis>')


def test_such_a_module_is_an_error_at_start_and_in_new(lab):
    file = crashing(lab) / "bad.yang"
    assert "crash" in lab.failed_server(modules=[file])
    assert "crash" in run(BIN / "backplane", "new", file, cwd=lab.folder, status=1)


def test_nodes_nest_to_a_stated_depth(lab):
    body = "".join(f"grouping g{n} {{ container c {{ uses g{n + 1}; }} }}" for n in range(1001))
    text = module("deep", body + "grouping g1001 { leaf a { type string; } } uses g0;")
    assert "more than 1000 deep" in lab.failed_server(modules=[write(lab, deep=text)])


def test_a_module_with_much_quoted_text_survives_a_restart(lab):
    words = " ".join(f"a{n}='x'" for n in range(3000))
    place = write(lab, wordy=module("wordy", f'leaf a {{ type string; description "{words}"; }}'))
    lab.server(modules=[place]).edit('<a xmlns="urn:test:wordy">x</a>')
    lab.kill("server")
    lab.server(modules=[place])
    assert Recorder(lab, "card", edits=["/wordy:a"]).commits() == [("load", "/wordy:a")]


LATER_TYPES = """module ietf-inet-types {
  namespace "urn:ietf:params:xml:ns:yang:ietf-inet-types"; prefix inet;
  description "A stand-in with the names and the date of RFC 9911.";
  revision 2025-12-22;
  typedef port-number { type uint16; }
  typedef uri { type string; }
  typedef host { type string; }
  typedef ip-address { type string; }
  typedef ipv6-address { type string { pattern '[0-9a-fA-F:.]+'; } }
  typedef ipv6-address-and-prefix { type string { pattern '[0-9a-fA-F:.]+/[0-9]+'; } }
}"""


def test_later_type_modules_are_used_and_keep_addresses_canonical(lab):
    user = module(
        "user",
        "import ietf-inet-types { prefix inet; } ~ leaf a { type inet:ipv6-address; }"
        "leaf b { type inet:ipv6-address-and-prefix; }",
    )
    place = write(lab, user=user, **{"ietf-inet-types": LATER_TYPES})
    client = lab.server("--modpath", place, modules=["user"])
    card = Recorder(lab, "card", edits=["/user:a", "/user:b"])
    client.edit(
        '<a xmlns="urn:test:user">2001:DB8:0::1</a><b xmlns="urn:test:user">2001:DB8:0::1/64</b>'
    )
    assert [call["update"] for call in card.take("commit")] == ["2001:db8::1", "2001:db8::1/64"]


def test_a_default_may_name_an_imported_identity(lab):
    place = write(
        lab,
        kinds=module("kinds", "identity kind; identity plain { base kind; }"),
        user=module(
            "user",
            "import kinds { prefix k; } ~ "
            "leaf a { type identityref { base k:kind; } default k:plain; }",
        ),
    )
    lab.server(modules=[place / "user.yang"])
    assert "plain" in backplane(lab, "get", "/user:a", "--defaults")


def test_a_folder_stands_for_the_newest_of_each_module_below_it(lab):
    write(lab, "models/nested", **NESTED)
    write(lab, "models/old", other=module("other", "leaf old { type string; }", "2020-01-01"))
    place = write(lab, misnamed=module("other", "leaf new { type string; }", "2021-01-01"))
    client = lab.server(modules=[place])
    client.edit(NESTED_EDIT + '<new xmlns="urn:test:other">y</new>')
    assert values(client.get_config(), "new") == ["y"]


FEATURES = module(
    "f",
    "feature a; feature b; feature c { if-feature a; }"
    + "".join(f"leaf {name} {{ if-feature {name}; type empty; }}" for name in "abc"),
)


@pytest.mark.parametrize(
    "flags, on", [([], "abc"), (["f:"], ""), (["f:b"], "b"), (["f:a", "f:c"], "ac")]
)
def test_only_the_named_features_are_on_for_server_and_card(lab, flags, on):
    client = lab.server(*(f"--feature={flag}" for flag in flags), modules=[write(lab, f=FEATURES)])
    card = Recorder(lab, "card", edits=[f"/f:{name}" for name in on])
    for name in "abc":
        if name in on:
            client.edit(f'<{name} xmlns="urn:test:f"/>')
            continue
        with refusal("unknown-element"):
            client.edit(f'<{name} xmlns="urn:test:f"/>')
    assert card.commits() == [("create", f"/f:{name}") for name in on]


@pytest.mark.parametrize(
    "flag, words",
    [("f:d", "has no feature"), ("f:c", "if-feature"), ("g:a", "no --module"), ("f", "is not")],
)
def test_a_feature_that_cannot_be_on_says_why(lab, flag, words):
    assert words in lab.failed_server("--feature", flag, modules=[write(lab, f=FEATURES)])


def test_an_error_names_the_file_that_was_chosen(lab):
    write(lab, "models/old", types=module("types", "typedef t { type string; }", "2020-01-01"))
    new = write(lab, "models/new", types=module("types", "", "2021-01-01"))
    user = module("user", "import types { prefix t; } ~ leaf a { type t:t; }")
    said = lab.failed_server("--modpath", write(lab, user=user), modules=["user"])
    assert str(new / "types.yang") in said and "old" not in said


def test_a_name_that_two_modules_use_needs_its_module(lab):
    twins = {name: module(name, "leaf same { type string; }") for name in ("one", "two")}
    lab.server(modules=[write(lab, **twins)])
    assert "write one:same or two:same" in backplane(lab, "get", "/same", status=2)
