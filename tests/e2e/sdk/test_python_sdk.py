"""Python's own layer, and bad input in all three styles."""

import subprocess

import pytest

from support.chassis import card_state, inject_fault, set_mtu
from support.client import values
from support.lab import BIN, CHASSIS, SIL, refusal, wait_for
from support.rack import EXAMPLES, MODEL, host, node, outlet, rack

HEAD = "from backplane import *\nsil = Sil()\n"


def python_card(lab, slot):
    lab.agent(
        f"card{slot}",
        "--python",
        EXAMPLES / "chassis" / "chassis.py",
        "--own",
        f"/example-chassis:chassis/card[slot='{slot}']",
    )


def mtus(client):
    return [card_state(client, slot, "applied-mtu") for slot in (1, 2)]


@pytest.mark.parametrize("phase", ["validate", "apply", "commit"])
@pytest.mark.parametrize("failing", [1, 2])
def test_a_commit_spans_cpp_and_python_and_rolls_back_on_both(lab, failing, phase):
    client = lab.server()
    lab.cards(1)
    python_card(lab, 2)
    client.edit(set_mtu(2000, 1, 2))
    inject_fault(client, failing, phase)
    with refusal("operation-failed", f"card{failing}", "injected fault"):
        client.edit(set_mtu(3000, 1, 2))
    assert mtus(client) == [["2000"], ["2000"]]
    client.edit(set_mtu(4000, 1, 2))
    assert mtus(client) == [["4000"], ["4000"]]


def test_a_python_card_that_dies_in_a_commit_is_replayed(lab):
    client = lab.server()
    lab.cards(1)
    python_card(lab, 2)
    client.edit(set_mtu(2000, 1, 2))
    inject_fault(client, 2, "commit", "crash")
    with refusal("operation-failed", "card2"):
        client.edit(set_mtu(3000, 1, 2))
    lab.kill("card2")
    python_card(lab, 2)
    assert mtus(client) == [["2000"], ["2000"]]


def test_python_runs_beside_a_library_in_one_process(lab):
    client = lab.server(modules=[CHASSIS, MODEL])
    lab.agent("both", "--library", SIL / "libchassis.so", "--python", EXAMPLES / "pysil-rack")
    client.edit(set_mtu(2000, 1) + rack(outlet(1)))
    state = client.get()
    assert (values(state, "applied-mtu"), values(state, "load")) == (["2000"], ["50"])


HOOKS = (
    HEAD
    + """
import logging, os, subprocess, threading
say = logging.warning

@sil.set_hook("/rk:rack/outlet")
def label(edit):
    if edit.created and not edit.context.replay:
        sil.add_edit(edit.path + "/label", f"outlet {edit.keys['number']}")

@sil.post_set_hook("/rk:rack", subtree=True)
def look(edit):
    counts = [len(sil.read_all("/rk:rack/outlet", proposed)) for proposed in (False, True)]
    say("@running %s proposed %s", *counts)

sil.transaction_hook("/rk:rack/outlet")(lambda edit: say("@hook"))
sil.edit("/rk:rack/outlet", "apply", "edit2")(lambda e: e.slot.update(n=len(e.child_edits)))
sil.edit("/rk:rack/outlet", "commit", "edit2")(lambda e: say("@%s %s", e.operation, e.slot))
sil.change()(lambda edits: say("@%d edits", len(edits)))
for stage in ("transaction-start", "validate-complete", "apply-complete", "commit-complete",
              "transaction-complete"):
    sil.stage(stage)(lambda context, stage=stage: context.replay or say("@" + stage))
for event in ("replay_begin", "replay_end", "ready", "cleanup"):
    getattr(sil, event)(lambda event=event: say("@" + event))

def elsewhere(pipe):
    try:
        sil.read("/rk:rack")
    except Error as error:
        say("%s", error)
    sil.post(lambda: os.write(pipe, b"7"))

@sil.rpc("/rk:self-test", "post-reply")
def test(call):
    ends = os.pipe()
    def readable():
        watch.cancel()
        sil.notify("/rk:self-test-done", {"outlets": int(os.read(ends[0], 1))})
    watch = sil.watch(ends[0], readable)
    threading.Thread(target=elsewhere, args=(ends[1],)).start()
    child = subprocess.Popen(["sleep", "600"])
    child.terminate()
    child.wait()
"""
)


def test_hooks_stages_and_events_run_in_order(lab):
    client = lab.server(modules=[MODEL])
    host(lab, HOOKS)
    seen = len(lab.log("card"))
    client.edit(rack(outlet(3)))
    assert values(client.get_config(), "label") == ["outlet 3"]
    wait_for(lambda: "@transaction-complete" in lab.log("card")[seen:])
    assert lab.stop("card") == 0
    before, after = (
        [line.split("@")[1] for line in part.splitlines() if "@" in line]
        for part in (lab.log("card")[:seen], lab.log("card")[seen:])
    )
    assert before == ["replay_begin", "replay_end", "ready"]
    assert after == [
        "transaction-start",
        "running 0 proposed 1",
        "validate-complete",
        "apply-complete",
        "create {'n': 0}",
        "1 edits",
        "hook",
        "commit-complete",
        "transaction-complete",
        "cleanup",
    ]


def test_threads_watches_and_child_processes_work(lab):
    client = lab.server(modules=[MODEL])
    host(lab, HOOKS)
    client.subscribe()
    client.rpc(node("self-test"))
    assert values(client.event("self-test-done"), "outlets") == ["7"]
    assert "work on other threads; use post" in lab.log("card")


def test_a_generator_gives_a_long_list_and_python_types_are_values(lab):
    client = lab.server(modules=[MODEL])
    host(
        lab,
        HEAD
        + """
import enum, ipaddress
@sil.get("/rk:environment/supply")
def supplies(get):
    entry = {"rating": {"watts": enum.IntEnum("Size", "small")(1)}}
    for n in range(3000):
        entry["name"] = ipaddress.ip_address(n)
        yield entry
""",
    )
    state = client.get(node("environment"))
    assert values(state, "name") == [f"0.0.{n >> 8}.{n & 255}" for n in range(3000)]
    assert set(values(state, "watts")) == {"1"}


@pytest.mark.parametrize(
    "statement, name",
    [
        ("1 / 0", "ZeroDivisionError"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("raise OSError('<\\x00\\ud800')", "OSError: <"),
        ("broken(edit)", "RecursionError"),
    ],
)
def test_an_exception_is_an_rpc_error_and_the_process_lives_on(lab, statement, name):
    client = lab.server(modules=[MODEL])
    host(
        lab,
        HEAD + '@sil.edit("/rk:rack/outlet")\ndef broken(edit):\n    if edit.keys["number"] == 1: '
        f"{statement}\n",
    )
    with refusal("operation-failed", name, "card"):
        client.edit(rack(outlet(1)))
    assert "Traceback" in lab.log("card") and 'card.py", line 5, in broken' in lab.log("card")
    client.edit(rack(outlet(2)))
    assert lab.status("card", "replays") == "1"


def test_an_error_keeps_its_fields(lab):
    client = lab.server(modules=[MODEL])
    host(
        lab,
        HEAD
        + '@sil.edit("/rk:rack/outlet", "validate")\ndef no(edit): raise ResourceDenied("full", '
        'app_tag="no-room", path="/example-rack:rack/door")\n',
    )
    with refusal("resource-denied", "full") as errors:
        client.edit(rack(outlet(1)))
    assert (errors[0].app_tag, errors[0].path) == ("no-room", "/rk:rack/rk:door")
    assert "Traceback" not in lab.log("card")


@pytest.mark.parametrize(
    "returned, words",
    [
        ('{"outlets": "many"}', ["/example-rack:environment/outlets", "expected uint8", "many"]),
        ('{"outlets": 2**70}', ["environment/outlets", "expected uint8"]),
        ('{"outlets": [1, 2]}', ["environment/outlets", "expected uint8, not an array"]),
        (
            '{"sensor": [{"row": 1, "column": 2, "celsius": 1.5}]}',
            ["sensor[row='1'][column='2']/celsius", "expected int8"],
        ),
        ('{"sensor": [{"row": 1}]}', ["environment/sensor", "lacks its key column"]),
        ('{"outlet": 1}', ["no node", "did you mean outlets"]),
        ("5", ["/example-rack:environment", "expected the members of a container"]),
        ('{"outlets": object()}', ["environment/outlets", "expected uint8", "object"]),
    ],
)
def test_data_that_does_not_fit_names_the_path_and_the_type(lab, returned, words):
    client = lab.server(modules=[MODEL])
    host(lab, HEAD + f'sil.get("/rk:environment")(lambda get: {returned})\n')
    with refusal("operation-failed", *words):
        client.get(node("environment"))


HANDLER = """from jetconf.handler_base import *

class Door(ConfDataObjectHandler):
    create = replace = print

def register_conf_handlers(ds):
    ds.handlers.conf.register(Door(ds, '/example-rack:rack/%s'))
"""
PYSIL = """from pysil import *
class Card(PYSILModuleBase):
    config = {'callbacks': [
        {'path': '/rk:%s',
         'cb_edit3': 'edit'}]}
"""


@pytest.mark.parametrize(
    "file, text, words",
    [
        ("a.py", HEAD + "def f(:\n", "a.py:3: SyntaxError"),
        ("a.py", HEAD + "import nowhere\n", "a.py:3: ModuleNotFoundError"),
        ("a.py", HEAD + "@sil.edit('/rk:rak')\ndef f(edit): pass\n", "a.py:3: "),
        (
            "a.py",
            HEAD + "@sil.edit('/rk:environment')\ndef f(edit): pass\n",
            "a.py:3: /rk:environment is not configuration",
        ),
        (
            "a.py",
            HEAD + "@sil.edit('/rk:rack', 'comit')\ndef f(edit): pass\n",
            "a.py:3: 'comit' is not one of",
        ),
        (
            "a.py",
            HEAD + "@sil.edit('/rk:rack')\nasync def f(edit): pass\n",
            "a.py:3: a callback cannot be async",
        ),
        ("a.py", HEAD + "@sil.change\ndef f(edits): pass\n", "a.py:3: this decorator needs paren"),
        ("a.py", PYSIL.replace("cb_", "") % "rack", "a.py:4: this entry has none of cb_"),
        (
            "b/usr_conf_data_handlers.py",
            HANDLER.replace("print", "print\n    async def delete(*_): pass") % "door",
            "Door.delete cannot be async",
        ),
        ("a.py", "x = 1\n", "a.py has no backplane.Sil object"),
        ("a.py", PYSIL % "rack", "a.py:5: Card lacks the method edit"),
        ("a.py", PYSIL % "rak" + "    edit = print\n", "a.py:4: "),
        (
            "b/usr_conf_data_handlers.py",
            HANDLER.replace("create = replace", "crate") % "door",
            "usr_conf_data_handlers.py:3: Door has none of the methods create",
        ),
        ("b/usr_conf_data_handlers.py", HANDLER % "dor", "usr_conf_data_handlers.py:7: "),
        ("b/usr_op_handlers.py", "", "usr_op_handlers.py:1: the module lacks register_op_handlers"),
        ("b/usr_init.py", "\n  x\n", "usr_init.py:2: IndentationError"),
    ],
)
def test_a_mistake_at_start_names_the_file_and_the_line(lab, file, text, words):
    lab.server(modules=[MODEL])
    (lab.folder / "b").mkdir()
    (lab.folder / file).write_text(text)
    card = lab.agent("card", "--python", lab.folder / file.split("/")[0], wait=False)
    wait_for(card.poll, 1)
    assert words in lab.log("card")


def test_no_program_links_python():
    programs = [BIN / name for name in ("backplaned", "backplane-agent", "backplane")]
    assert "python" not in subprocess.check_output(["ldd", *programs], text=True)
