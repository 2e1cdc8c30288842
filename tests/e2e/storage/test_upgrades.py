"""Stored data meets new modules."""

import shutil
import subprocess

import pytest
from lxml import etree

from support.client import values
from support.lab import BIN

MODULE = """module box { namespace "urn:box"; prefix b;
  list slot { key id; leaf id { type uint8; } %s } }"""
OLD = "leaf size { type uint8; } leaf colour { type string; } leaf owner { type string; }"
NEW = 'leaf size { type uint8 { range "1..9"; } } leaf owner { type string; mandatory true; }'
SLOTS = [
    "<id>1</id><size>50</size><colour>é &amp; 東</colour><owner>a</owner>",
    "<id>2</id><size>5</size>",
    "<id>3</id><size>5</size><owner>c</owner>",
]


def module(lab, leafs):
    (lab.folder / "box.yang").write_text(MODULE % leafs)
    return [lab.folder / "box.yang"]


@pytest.fixture
def stored(lab):
    admin = lab.server(modules=module(lab, OLD))
    admin.edit("".join(f'<slot xmlns="urn:box">{slot}</slot>' for slot in SLOTS))
    config = etree.tostring(admin.get_config())
    lab.kill("server")
    return config


def offline(lab, *flags):
    return subprocess.run(
        [BIN / "backplaned", "--data-dir", lab.data, *flags], capture_output=True, text=True
    )


def test_every_bad_path_is_listed_and_nothing_changes(lab, stored):
    message = lab.failed_server(modules=module(lab, NEW))
    for words in (
        "slot[id='1']/size",
        '"colour"',
        "slot[id='2']/owner",
        "--running-error=continue",
    ):
        assert words in message
    assert "urn:box" in lab.failed_server(modules=[])
    assert etree.tostring(lab.server(modules=module(lab, OLD)).get_config()) == stored


def test_continue_starts_with_what_fits_and_saves_the_original(lab, stored):
    running = lab.server("--running-error=continue", modules=module(lab, NEW)).get_config()
    assert (values(running, "id"), values(running, "size")) == (["1", "3"], ["5"])
    [original] = lab.data.glob("running-before-*.xml")
    assert values(etree.parse(str(original)), "size") == ["50", "5", "5"]
    lab.kill("server")
    assert values(lab.server(modules=module(lab, NEW)).get_config(), "id") == ["1", "3"]


def test_modules_that_only_grow_need_no_step(lab, stored):
    grown = module(lab, OLD + " leaf fan { type uint8; default 1; }")
    assert etree.tostring(lab.server(modules=grown).get_config()) == stored


@pytest.mark.parametrize("name", ["copy.xml", "copy.json"])
def test_export_and_import_work_offline(lab, stored, name):
    (lab.folder / "box.yang").unlink()
    assert offline(lab, "--export", lab.folder / name).returncode == 0
    assert (lab.folder / name).read_text()[0] == ("{" if "json" in name else "<")
    refused = offline(lab, "--module", *module(lab, NEW), "--import", lab.folder / name)
    assert refused.returncode == 1 and f"{name}: line 1" in refused.stderr
    shutil.rmtree(lab.data)
    assert (
        offline(lab, "--module", *module(lab, OLD), "--import", lab.folder / name).returncode == 0
    )
    assert etree.tostring(lab.server(modules=module(lab, OLD)).get_config()) == stored
