"""Corners of RFC 6241 section 6, of RFC 7950 sections 6.4, 8.3 and 9.10.3, and of XPath 1.0."""

import pytest

from support.client import values
from support.lab import refusal

PLANT = """module plant { yang-version 1.1; namespace "urn:plant"; prefix p;
  import kinds { prefix kd; }
  identity valve { base kd:kind; }
  leaf site { type string; }
  leaf owner { type string; }
  container top {
    leaf a { type string; }
    leaf flags { type bits { bit up; bit down; } }
    leaf rate { when "../a = 'on'"; type uint8; }
    container box { when "../a = 'on'"; leaf x { type uint8; } leaf y { type uint8; } }
    list item { key id; leaf id { type string; } leaf a { type string; } leaf b { type string; } }
    anydata notes;
    leaf kind { type identityref { base kd:kind; } }
    leaf imported { type empty; must "string(../kind) = 'kd:pump' and ../kind = 'kd:pump'"; }
    leaf split { type empty; must "substring-before(../kind, ':') = 'kd'"; }
    leaf own { type empty; must "concat(../kind, '') = 'p:valve'"; }
    leaf wired { type empty; must "../a/text()/../../item/b = 'wired'"; }
  }
}"""
KINDS = """module kinds { namespace "urn:kinds"; prefix k;
  identity kind; identity pump { base kind; } leaf motto { type string; } }"""
EXTRA = """module extra { namespace "urn:extra"; prefix e; import plant { prefix p; }
  augment /p:top/p:item { leaf a { type string; } } }"""


@pytest.fixture
def admin(lab):
    files = {lab.folder / f"{text.split()[1]}.yang": text for text in (KINDS, PLANT, EXTRA)}
    for file, text in files.items():
        file.write_text(text)
    return lab.server(modules=list(files))


def top(content=""):
    return f'<top xmlns="urn:plant">{content}</top>'


def select(admin, xpath):
    return admin.rpc(f'<get><filter type="xpath" xmlns:p="urn:plant" select="{xpath}"/></get>')


def test_an_identity_reads_with_the_prefix_of_its_import(admin):
    admin.edit(top('<kind xmlns:x="urn:kinds">x:pump</kind><imported/><split/>'))
    with refusal("operation-failed", "p:valve"):
        admin.edit(top("<own/>"))
    admin.edit(
        top("<kind>valve</kind><own/>"), options="<default-operation>replace</default-operation>"
    )


def test_a_leaf_has_a_text_node(admin):
    admin.edit(top("<a>1</a><wired/><item><id>x</id><a/><b>wired</b></item>"))
    data = select(admin, "/p:top/p:item/p:b/text()/..")
    assert (values(data, "b"), values(data, "a")) == (["wired"], [])
    assert values(select(admin, "/p:top//p:a[node()]"), "a") == ["1"]
    assert values(select(admin, "/p:top//text()[. = 'wired']"), "b") == ["wired"]
    assert values(select(admin, "/p:top/p:a[count(descendant-or-self::node()) = 2]"), "a") == ["1"]
    with refusal("operation-failed", "wired"):
        admin.edit(top("<item><id>x</id><b>cut</b></item>"))


def test_bit_is_set_is_false_for_other_types(admin):
    admin.edit(top("<a>up</a><flags>up</flags>"))
    data = select(admin, "/p:top/*[bit-is-set(., 'up')]")
    assert (values(data, "a"), values(data, "flags")) == ([], ["up"])


def test_a_node_whose_when_turns_false_cannot_be_sent_unchanged(admin):
    admin.edit(top("<a>on</a><rate>5</rate><box><x>1</x><y>2</y></box>"))
    for content in ("<rate>5</rate>", "<box><x>1</x></box>"):
        with refusal("unknown-element"):
            admin.edit(top("<a>off</a>" + content))
    admin.edit(top('<a>off</a><box><x nc:operation="delete"/></box>'))
    assert values(admin.get_config(), "y") == []


@pytest.mark.parametrize(
    "attribute",
    ['nc:operaton="delete"', 'operaton="delete"', 'yang:insert="first"', 'yang:key="x"'],
)
def test_an_attribute_that_would_be_ignored_is_refused(admin, attribute):
    with refusal("unknown-attribute"):
        admin.edit(top(f"<item {attribute}><id>x</id></item>"))


@pytest.mark.parametrize(
    "tag, request_",
    [
        ("invalid-value", "<commit><confirmed>false</confirmed></commit>"),
        ("invalid-value", "<lock><target><running>no</running></target></lock>"),
        ("bad-element", "<lock><target>running</target></lock>"),
        ("bad-element", "<commit><confirmed/><persist><x/></persist></commit>"),
        (
            "unknown-attribute",
            '<edit-config><target><running/></target><config nc:operation="delete"/></edit-config>',
        ),
        (
            "unknown-attribute",
            '<edit-config nc:operation="delete"><target><running/></target><config/></edit-config>',
        ),
    ],
)
def test_each_parameter_is_held_to_its_type(admin, tag, request_):
    with refusal(tag):
        admin.rpc(request_)


def test_a_content_match_without_a_namespace_tries_every_module(admin):
    items = {"x": "<a>1</a>", "y": "<a>2</a>", "z": '<a xmlns="urn:extra">1</a>'}
    admin.edit(top("".join(f"<item><id>{key}</id>{leaf}</item>" for key, leaf in items.items())))
    data = admin.get_config('<top xmlns=""><item><a>1</a></item></top>')
    assert sorted(values(data, "id")) == ["x", "z"]


def test_a_content_match_at_the_top_decides_for_its_namespace(admin):
    leafs = (
        '<site xmlns="urn:plant">{}</site><owner xmlns="urn:plant">{}</owner>'
        '<motto xmlns="urn:kinds">{}</motto>'
    ).format
    admin.edit(leafs("north", "ops", "go"))
    assert [leaf.text for leaf in admin.get_config(leafs("south", "", ""))] == ["go"]
    assert sorted(leaf.text for leaf in admin.get_config(leafs("north", "", ""))) == [
        "go",
        "north",
        "ops",
    ]


def test_a_filter_goes_on_inside_anydata(admin):
    def notes(*memos):
        return top(
            "<notes>" + "".join(f'<memo xmlns="urn:memo">{m}</memo>' for m in memos) + "</notes>"
        )

    admin.edit(notes("<level>low</level><by>a</by><at>1</at>", "<level>mid</level><by>b</by>"))
    assert len(admin.get_config(notes("<level>high</level>"))) == 0
    data = admin.get_config(notes("<level>low</level><by/>"))
    assert [values(data, name) for name in ("level", "by", "at")] == [["low"], ["a"], []]
    data = admin.get_config(notes("<level>mid</level>", "<at/>"))
    assert [values(data, name) for name in ("level", "by", "at")] == [["mid"], ["b"], ["1"]]
