"""A card for tests/models/depot.yang, whose state is a JSON file."""

import json

from .lab import MODELS

DEPOT = MODELS / "depot.yang"
CODE = """
import json, pathlib, time
import backplane
sil = backplane.Sil()
HERE = pathlib.Path(__file__)
def say(*words):
    with open(HERE.with_suffix(".said"), "a") as file:
        print(*words, file=file)
def state(name):
    return json.loads(HERE.with_suffix(".json").read_text()).get(name)
def wanted(get, entry):
    return {name: value for name, value in entry.items() if get.wants(name)}

@sil.get("/depot:supply")
def supplies(get):
    say("supply", *get.keys.values())
    return [wanted(get, entry) for entry in state("supply") or []]
@sil.get("/depot:yard")
def yard(get):
    say("yard")
    return wanted(get, state("yard") or {})
@sil.get("/depot:yard/tank")
def tanks(get):
    return state("tank")
@sil.edit("/depot:supply", "validate")
def check(edit):
    if edit.keys["name"] in (state("refused") or []):
        raise backplane.InvalidValue("no such supply")
@sil.edit("/depot:supply")
def program(edit):
    if state("announces"):
        sil.notify("/depot:supply-event", edit.keys)
for name in ("locate", "charge", "drain", "enrol", "supply/eject"):
    sil.rpc("/depot:" + name)(lambda call, name=name: say(name, *call.input.values()))
sil.rpc("/depot:stop")(lambda call: state("output"))
sil.rpc("/depot:announce")(lambda call: sil.notify("/depot:supply-event", state("event")))
"""


def node(name, content=""):
    return f'<{name} xmlns="urn:test:depot" xmlns:d="urn:test:depot">{content}</{name}>'


def supply(name, content=""):
    return node("supply", f"<name>{name}</name>{content}")


def operational(client, subtree, options=""):
    return client.rpc(
        '<get-data xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-nmda">'
        "<datastore>ietf-datastores:operational</datastore>"
        f"<subtree-filter>{subtree}</subtree-filter>{options}</get-data>"
    )[0]


class Card:
    def __init__(self, lab, name="card", *flags, code="", wait=True, **state):
        self.file = lab.folder / f"{name}.py"
        self.file.write_text(CODE + code)
        self.set(**state)
        lab.agent(name, "--python", self.file, *flags, wait=wait)

    def set(self, **state):
        draft = self.file.with_suffix(".draft")
        draft.write_text(json.dumps(state))
        draft.rename(self.file.with_suffix(".json"))

    def said(self):
        """Its gets and calls since the last time."""
        file = self.file.with_suffix(".said")
        lines = file.read_text().splitlines() if file.exists() else []
        file.unlink(missing_ok=True)
        return lines
