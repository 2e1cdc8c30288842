"""The module watched: its XML, a card, access rules, and random edits."""

from .lab import CHASSIS, MODELS

MODULES = [MODELS / "watched.yang", CHASSIS]
QUICKLY = ("--on-change-interval", "0.05", "--min-sample-interval", "0.05")
STATUS = "/watched:site/link[name='{}']/state/status".format

# The motto is run as Python, after its commit. `octets` counts the reads.
CARD = """import backplane
sil = backplane.Sil()
status, reads = {}, []
@sil.edit("/watched:site/link")
def link(edit):
    status.setdefault(edit.keys["name"], "up")
@sil.edit("/watched:site/motto")
def motto(edit):
    if edit.update and edit.operation != "load":
        sil.post(lambda code=edit.update: exec(code))
@sil.get("/watched:site/link/state")
def state(get):
    reads.append(get.path)
    return {"status": status[get.keys["name"]], "octets": len(reads)}
"""


def site(*content):
    return f'<site xmlns="urn:test:watched">{"".join(content)}</site>'


def link(name, *content, how=""):
    return f'<link {how}><name>{name}</name>{"".join(content)}</link>'


def tell_card(admin, code):
    admin.edit(site(f"<motto>{code}</motto>"))


def hide(admin, *paths):
    """The user guest may read all but these."""
    rules = "".join(
        f'<rule><name>{n}</name><path xmlns:w="urn:test:watched">{path}</path>'
        "<action>deny</action></rule>"
        for n, path in enumerate(paths)
    )
    admin.edit(
        '<nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm"><groups><group><name>g</name>'
        "<user-name>guest</user-name></group></groups>"
        f"<rule-list><name>l</name><group>g</group>{rules}</rule-list></nacm>"
    )


def random_edit(chance):
    pick = chance.choice
    remove = 'nc:operation="remove"'

    def placed():
        return pick(["", "", remove, 'yang:insert="first"', 'yang:insert="last"'])

    def how():
        return pick(["", "", remove])

    def part():
        return pick(
            [
                f"<cost {how()}>{pick('123')}</cost>",
                f"<tag {placed()}>{pick('xyz')}</tag>",
                f"<backup {how()}/>",
                f"<backup><via {how()}>{pick('pq')}</via></backup>",
                f"<host {how()}>h</host>",
                f"<peer><address {how()}>{pick('pq')}</address></peer>",
                f"<hop {how()}><id>{pick('12')}</id><note {how()}>{pick('pq')}</note></hop>",
            ]
        )

    names = chance.sample(["a", "b/1", "c,d", "e"], chance.randint(1, 3))
    links = (
        link(name, part(), how=pick([placed(), "", "", "", 'nc:operation="replace"']))
        for name in names
    )
    return site(*links, pick(["", f"<types><offset {how()}>{pick('12')}</offset></types>"]))
