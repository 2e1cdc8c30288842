"""What the documents of YumaPro, PY-SIL and Jetconf describe, beyond the usual callbacks."""

import pytest

from support.client import find_all, values
from support.lab import refusal, wait_for
from support.plain_agent import PlainAgent
from support.rack import host

MODULE = """module plant { yang-version 1.1; namespace "urn:plant"; prefix plt;
  import yuma-ncx { prefix ncx; }
  import yumaworks-extensions { prefix ywx; }
  container plant {
    leaf site { type string; }
    container mains { leaf bar { type uint8; default 3; } }
    leaf kind { type string { ncx:qname; } }
    leaf query { ncx:xpath; type string; }
    list pump { ywx:sil-priority 20; key "id"; leaf id { type string; } leaf flow { type uint8; }
      notification stalled; }
    list valve { ywx:sil-priority 10; key "id"; leaf id { type string; } }
  }
  rpc prime { input { leaf litres { type uint8; } } output { leaf litres { type uint8; } } }
}"""
HEAD = "import backplane\nsil = backplane.Sil()\n"
NOTE = "def note(*words):\n    print('note:', *words, flush=True)\n"


def serve(lab, *flags):
    (lab.folder / "plant.yang").write_text(MODULE)
    return lab.server(*flags, modules=[lab.folder / "plant.yang"])


def plant(content):
    return f'<plant xmlns="urn:plant">{content}</plant>'


def pump(name, operation="merge"):
    return f'<pump nc:operation="{operation}"><id>{name}</id></pump>'


def notes(lab):
    return [line[6:] for line in lab.log("card").splitlines() if line.startswith("note: ")]


def package(lab, files, **options):
    (lab.folder / "code").mkdir()
    for name, text in files.items():
        (lab.folder / "code" / name).write_text(NOTE + text if name.endswith(".py") else text)
    return lab.agent("card", "--python", lab.folder / "code", **options)


@pytest.mark.parametrize("other", ["", "/flow"])
def test_a_callback_on_a_key_hears_its_entry_come_and_go(lab, other):
    admin = serve(lab)
    code = 'sil.edit("/plant:plant/pump/id", style="edit1")(lambda e: note(e.operation, e.update))'
    if other:
        code += f'\nsil.edit("/plant:plant/pump{other}")(lambda edit: None)'
    host(lab, HEAD + NOTE + code)
    admin.edit(plant("<pump><id>a</id><flow>1</flow></pump>" + pump("b")))
    admin.edit(plant('<pump><id>a</id><flow nc:operation="delete"/></pump>' + pump("b", "delete")))
    lab.stop("server")
    serve(lab)
    lab.wait_state("card", "in-sync")
    assert notes(lab) == ["create a", "create b", "delete None"]


def test_qualified_names_keep_their_namespaces(lab):
    admin = serve(lab)
    query = "/x:plant/child::x:pump[x:id = 'x:b'][x:id != \"ietf-netconf-acm:b\"]"
    admin.edit(
        plant(f'<kind xmlns:x="urn:plant">x:pump</kind><query xmlns:x="urn:plant">{query}</query>')
    )
    with refusal("invalid-value", "urn:nowhere"):
        admin.edit(plant('<kind xmlns:x="urn:nowhere">x:pump</kind>'))
    lab.stop("server")
    running = serve(lab).get_config()
    leafs = find_all(running, "kind") + find_all(running, "query")
    assert [leaf.text for leaf in leafs] == [
        "plt:pump",
        query.replace("x:", "plt:").replace("'plt", "'x"),
    ]
    assert [leaf.nsmap["plt"] for leaf in leafs] == ["urn:plant"] * 2


@pytest.mark.parametrize("is_first, order", [("true", "pump valve"), ("false", "valve pump")])
def test_deletes_can_be_sorted_among_the_other_edits(lab, is_first, order):
    admin = serve(lab, f"--sil-delete-first={is_first}")
    code = 'for n in "pump", "valve": sil.edit("/plant:plant/" + n)(lambda e: note(e.node.name))'
    host(lab, HEAD + NOTE + code)
    admin.edit(plant(pump("a")))
    admin.edit(plant(pump("a", "delete") + "<valve><id>v</id></valve>"))
    assert notes(lab)[1:] == order.split()


def test_a_simulator_answers_ok_to_an_rpc_without_code(lab):
    prime = '<prime xmlns="urn:plant"><litres>{}</litres></prime>'.format
    with refusal("operation-not-supported"):
        serve(lab).rpc(prime(1))
    lab.stop("server")
    admin = serve(lab, "--ok-without-code")
    assert admin.rpc(prime(1)).find("{*}ok") is not None
    with refusal("invalid-value"):
        admin.rpc(prime(300))


def test_the_bus_follows_the_vendors_types(lab):
    serve(lab)
    agent = PlainAgent(lab, "plain").join("plant", "<path>/plt:plant</path>")
    assert values(agent.config, "agt_targ") == ["running"]
    listener = lab.client()
    listener.subscribe()
    for key in "new", '<id xmlns="urn:plant">released</id>':
        agent.event(
            "<notification><module-name>plant</module-name><event-name>stalled</event-name>"
            "<event-time>2026-01-01T00:00:00Z</event-time>"
            f"<event-path>/plt:plant/pump/stalled</event-path><event-key>{key}</event-key>"
            "</notification>"
        )
    events = [listener.event("plant") for _ in range(2)]
    assert [values(event, "id") for event in events] == [["new"], ["released"]]


@pytest.mark.parametrize(
    "content, system, words",
    [
        ("<push-path>/plt:plant</push-path>", "", "push-path"),
        ("", "<glob-edit2/>", "glob-edit2"),
        ("<path>/plt:plant</path><edit2-path>/plt:plant</edit2-path>", "", "two styles"),
        ("<stream-callback><event-stream>a b</event-stream></stream-callback>", "", "stream"),
    ],
)
def test_a_registration_that_cannot_be_honoured_is_refused(lab, content, system, words):
    serve(lab)
    answer = PlainAgent(lab, "plain").register("plant", content, system, "error")
    assert words in answer.findtext("{*}error-message")


def test_a_forked_child_can_be_terminated(lab):
    serve(lab)
    code = """import multiprocessing, time
@sil.ready
def fork():
    running = multiprocessing.Event()
    child = multiprocessing.Process(target=lambda: (running.set(), time.sleep(600)))
    child.start()
    running.wait()
    child.terminate()
    child.join()
    note(child.exitcode)
"""
    host(lab, HEAD + NOTE + code)
    assert notes(lab) == ["-15"]


def test_a_timer_restarts_until_it_has_ended(lab):
    serve(lab)
    code = """
@sil.ready
def start():
    rounds = iter([True, False])
    def fire():
        note("fired")
        if next(rounds):
            timer.restart(0.001)
        else:
            sil.post(lambda: note(timer.restart(1)))
    timer = sil.after(3600, fire)
    note(timer.restart(0.001))
"""
    host(lab, HEAD + NOTE + code)
    wait_for(lambda: notes(lab), ["True", "fired", "fired", "False"])


@pytest.mark.parametrize(
    "rest, fired",
    [("'c'", 1), ("'c', True", 2), ("'c', False", 1), ("True, 'c'", 2), ("False, 'c'", 1)],
)
def test_pysil_in_the_generated_layout_with_either_order_of_a_timers_arguments(lab, rest, fired):
    admin = serve(lab)
    generated = """from pysil.module import PYSILModuleBase
class Base(PYSILModuleBase):
    def __init__(self):
        callbacks = [{"path": "/plt:prime", "cb_invoke": "prime"}]
        config = {"name": "plant", "revision": None, "container_name": "", "callbacks": callbacks}
        super().__init__(config=config)
"""
    own = f"""from y_plant import Base
class Plant(Base):
    count = 0
    def init2(self):
        self.timer = self.timer_create(self.tick, 3600, {rest})[1]
        self.timer_restart(self.timer, 0.001)
    def tick(self, timer, cookie):
        self.count += 1
        note(cookie)
        return self.count == 2
    def prime(self, silcb):
        return silcb.add_return_data({{"litres": len(self._timers)}})
"""
    package(lab, {"y_plant.py": generated, "u_plant.py": own})
    wait_for(lambda: values(admin.rpc('<prime xmlns="urn:plant"/>'), "litres"), ["0"])
    assert notes(lab) == ["c"] * fired


def handlers(body, path, base="ConfDataListHandler", more=""):
    return {
        "usr_conf_data_handlers.py": f"""from jetconf.handler_base import *
class Handler({base}):
{body}
def register_conf_handlers(ds):
    ds.handlers.conf.register(Handler(ds, "{path}"))
{more}"""
    }


def test_jetconf_aborts_after_a_refusal_in_commit_end(lab):
    admin = serve(lab)
    body = """    pending = []
    def create_item(self, ii, ch): self.pending.append(str(ii))
    def delete_item(self, ii, ch): raise KeyError("the device has no such pump")"""
    ends = """    def end(failed=False):
        note("abort" if failed else "commit")
        if not failed and "bad" in Handler.pending.pop():
            raise RuntimeError("the device refuses")
    ds.handlers.commit_end = end"""
    package(lab, handlers(body, "/plant:plant/pump", more=ends))
    with refusal("operation-failed", "the device refuses"):
        admin.edit(plant(pump("bad")))
    assert notes(lab)[:2] == ["commit", "abort"]
    admin.edit(plant(pump("good")))
    assert lab.status("card", "replays") == "1"


def test_jetconf_falls_back_on_the_methods_that_a_handler_has(lab):
    admin = serve(lab)
    body = """    def replace_list(self, ii, ch): note(len(self.ds.get_data_root().goto(ii).value))
    def delete_list(self, ii, ch): note("none")"""
    package(lab, handlers(body, "/plant:plant/pump"))
    for content in pump("a"), pump("b"), pump("a", "delete"), pump("b", "delete"):
        admin.edit(plant(content))
    assert notes(lab) == ["1", "2", "1", "none"]


def test_jetconf_calls_a_handler_on_the_root(lab):
    admin = serve(lab)
    body = "    def replace(self, ii, ch): note(self.ds.get_data_root().value)"
    package(lab, handlers(body, "/", "ConfDataObjectHandler"))
    admin.edit(plant("<site>east</site>"))
    assert notes(lab) == ["{'plant:plant': {'mains': {'bar': 3}, 'site': 'east'}}"]


def test_jetconf_loads_with_its_settings_and_yangsons_updates(lab):
    admin = serve(lab)
    datastore = """from jetconf import config
from jetconf.data import JsonDatastore
from jetconf.errors import HandlerError, NacmForbiddenError
from jetconf.nacm import NacmRule, Permission
class UserDatastore(JsonDatastore):
    def load(self):
        super().load()
        first = self._data["plant:plant"].put_member("site", config.CFG.root["PLANT"]["SITE"])
        added = first.sibling("pump")[0].insert_after({"id": "b"}).put_member("flow", 1).update(2)
        self.set_data_root(added.up().up().delete_item(0).top())
        note(first.top().value["plant:plant"]["pump"])
"""
    data = '{"plant:plant": {"pump": [{"id": "a"}]}, "ietf-netconf-acm:nacm": {"rule-list": [{}]}}'
    settings = "PLANT:\n  SITE: west\n"
    package(lab, {"usr_datastore.py": datastore, "data.json": data, "config.yaml": settings})
    running = admin.get_config()
    assert [values(running, leaf) for leaf in ("site", "id", "flow")] == [["west"], ["b"], ["2"]]
    assert notes(lab) == ["[{'id': 'a'}]"] and "NACM rules" in lab.log("card")


@pytest.mark.parametrize("text", ["A: [", "- a", "A: 3", "A: !!python/object:os.system {}"])
def test_jetconf_names_bad_settings(lab, text):
    serve(lab)
    wait_for(package(lab, {"usr_init.py": "", "config.yaml": text}, wait=False).poll, 1)
    assert "config.yaml" in lab.log("card")
