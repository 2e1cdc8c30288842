"""Corners of RESTCONF: unions, attributes, and what a user without rights can find out."""

import pytest

from support.cli import backplane
from support.client import values
from support.https import Https

MODELS = {
    "t": """yang-version 1.1; import ietf-netconf-acm { prefix nacm; } import yuma-ncx { prefix x; }
      container c {
        list u { key k; leaf k { type union { type int32; type string; } } leaf v { type string; } }
        list hidden { nacm:default-deny-all; key k; ordered-by user; leaf k { type string; } }
        list l { key n; leaf n { type string; } leaf v { type string; }
                 container in { leaf y { nacm:default-deny-all; type string; } } }
        leaf pin { x:password; type string; }
        leaf-list pins { x:password; type string; }
        anydata any;
      }""",
    "g": "import t { prefix t; } augment /t:c/t:l { leaf n { type string; } }",
}
PATCH = {"Content-Type": "application/yang-patch+json"}


@pytest.fixture
def web(lab):
    for name, body in MODELS.items():
        text = f'module {name} {{ namespace "urn:{name}"; prefix {name}; {body} }}'
        (lab.folder / f"{name}.yang").write_text(text)
    session = Https(lab, "--with-startup", modules=[lab.folder / f"{n}.yang" for n in MODELS])
    data = {
        "hidden": [{"k": "yes"}],
        "l": [{"n": "yes", "v": "x", "in": {"y": "1"}}, {"n": "nay", "v": "x"}],
        "pin": "yes",
        "pins": ["yes"],
    }
    session.ask("PUT", "t:c", 201, {"t:c": data})
    return session


def patch(*edits):
    edits = [{"edit-id": "1", **edit} for edit in edits]
    return {"ietf-yang-patch:yang-patch": {"patch-id": "p", "edit": edits}}


def test_a_value_that_storage_would_change_is_refused(web):
    web.ask("POST", "t:c", 201, {"t:u": [{"k": 7}]})
    said = web.error("POST", "t:c", 400, {"t:u": [{"k": "007"}]})["error-message"]
    assert "reads it as 7" in said
    web.ask("POST", "t:c", 409, {"t:u": [{"k": "7"}]})
    web.ask("POST", "t:c", 201, {"t:u": [{"k": "007x"}]})
    said = web.error("PUT", "t:c/any", 400, {"t:any": {"a": "\x01"}})["error-message"]
    assert "control character" in said


def test_a_body_cannot_name_its_own_operation(web):
    delete = 'xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="delete"'
    for body in (
        f'<l xmlns="urn:t"><v {delete}/></l>',
        f'<l xmlns="urn:t" {delete}/>',
        {"t:l": [{"v": "y", "@v": {"ietf-netconf:operation": "delete"}}]},
    ):
        assert web.error("PATCH", "t:c/l=yes", 400, body)["error-tag"] == "unknown-attribute"
    assert web.read("t:c/l=yes/v") == {"t:v": "x"}


def test_a_key_comes_from_the_url_beside_a_namesake_of_another_module(web):
    web.ask("PUT", "t:c/l=z", 201, {"t:l": [{"g:n": "9"}]})
    assert web.read("t:c/l=z") == {"t:l": [{"n": "z", "g:n": "9"}]}


def test_what_was_read_can_be_put_back_with_its_password(web):
    before = web.ask("GET", "t:c", 200)
    assert before.json()["t:c"]["pin"] == "****"
    assert web.ask("PUT", "t:c", 204, before.json()).headers["ETag"] == before.headers["ETag"]
    unchanged = web.ask("GET", "t:c", 304, If_None_Match=before.headers["ETag"])
    assert unchanged.headers["Vary"] == before.headers["Vary"]


def test_answers_are_the_same_whether_or_not_hidden_data_exists(web):
    guest = web.guest()

    def answers(key):
        entry = f"t:c/hidden={key}"
        for method, path, body, headers in [
            ("PATCH", entry, patch(), PATCH),
            ("PATCH", "t:c", patch({"operation": "move", "target": f"/hidden={key}"}), PATCH),
            ("PUT", entry + "/k", {"t:k": key}, {}),
            ("PUT", entry, {"t:hidden": [{}]}, {"If-None-Match": "*"}),
            ("DELETE", entry, None, {"If-Match": "*"}),
            ("PATCH", entry, {"t:hidden": [{}]}, {}),
            ("PUT", "t:c/pin", {"t:pin": key}, {}),
            ("PATCH", "t:c", {"t:c": {"pins": [key]}}, {}),
            ("DELETE", f"t:c/pins={key}", None, {}),
            ("GET", f"t:c/l={key}/in", None, {}),
            ("GET", f"t:c/l={key}?depth=2", None, {}),
        ]:
            response = guest.request(method, web.url(path), json=body, headers=headers)
            assert method == "GET" or response.status_code == 403
            yield response.status_code, response.text.replace(key, "KEY")

    assert list(answers("yes")) == list(answers("nay"))


def test_an_edit_of_nothing_does_not_save_startup(web):
    web.netconf.edit('<c xmlns="urn:t"><u><k>1</k></u></c>')
    assert web.guest().patch(web.url("t:c"), json=patch(), headers=PATCH).status_code == 200
    assert values(web.netconf.get_config(source="startup"), "u/k") == []


def test_no_account_of_a_change_shows_a_password(lab, web):
    backplane(lab, "set", "/c/pins", "hunter2")
    shown = backplane(lab, "diff")
    assert shown == "+ /t:c/pins\n"
    backplane(lab, "commit")
    shown += backplane(lab, "history", "show", "2") + (lab.data / "audit.log").read_text()
    assert "hunter2" not in shown
    file = '{"t:c": {"pin": "****", "u": [{"k": "007"}]}}'
    assert "reads it as 7" in backplane(lab, "load", "-", input=file, status=1)


def test_a_diff_has_a_limit_and_needs_the_right_to_get_config(lab, web):
    def changes(count):
        for value, datastore in (("a", "running"), ("b", "candidate")):
            entries = "".join(f"<l><n>{n}</n><v>{value}</v></l>" for n in range(count))
            web.netconf.edit(f'<c xmlns="urn:t">{entries}</c>', datastore)
        return backplane(lab, "diff").splitlines()

    assert len(changes(10_000)) == 10_000
    assert changes(10_001)[10_000:] == ["The rest is left out."]
    rule = {"name": "r", "rpc-name": "get-config", "action": "deny"}
    nacm = {
        "groups": {"group": [{"name": "g", "user-name": ["guest"]}]},
        "rule-list": [{"name": "l", "group": ["g"], "rule": [rule]}],
    }
    web.ask("PATCH", "ietf-netconf-acm:nacm", 204, {"ietf-netconf-acm:nacm": nacm})
    url = web.url("/restconf/operations/backplane-server:show-candidate")
    assert web.guest().post(url).status_code == 403


def test_an_empty_container_without_presence_can_be_read_before_it_is_written(lab):
    web = Https(lab)
    for root in ("", "/restconf/ds/ietf-datastores:running/"):
        assert web.read(root + "example-chassis:chassis") == {"example-chassis:chassis": {}}
        assert web.read_xml(root + "example-chassis:chassis").tag == "{urn:example:chassis}chassis"
    web.ask("GET", "example-chassis:chassis/card=1", 404)
