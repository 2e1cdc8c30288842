"""A takeover always ends with an active node."""

import http.server
import threading

from support.chassis import set_mtu
from support.client import values
from support.disk import disk_fault, faulty_disk, stalled_sync
from support.lab import wait_for
from support.pair import Pair, mtus


def test_a_newer_standby_takes_over_though_the_state_to_go_back_to_no_longer_fits(lab):
    def lamp(folder, revision, more):
        (lab.folder / folder).mkdir()
        (lab.folder / folder / "lamp.yang").write_text(
            f'module lamp {{ namespace "urn:lamp"; prefix l; revision {revision};'
            f" leaf level {{ type uint8; }} {more} }}"
        )
        return [lab.folder / folder / "lamp.yang"]

    pair = Pair(lab, has_etcd=False)
    admin = pair.a.start(modules=lamp("old", "2026-01-01", "leaf legacy { type string; }"))
    pair.a.cli("promote")
    admin.edit('<legacy xmlns="urn:lamp">on</legacy><level xmlns="urn:lamp">1</level>')
    change = '<legacy xmlns="urn:lamp" nc:operation="delete"/><level xmlns="urn:lamp">2</level>'
    admin.edit(change, "candidate")
    admin.rpc("<commit><confirmed/></commit>")
    pair.b.start(modules=lamp("new", "2026-02-01", ""))
    pair.b.wait_in_step()
    pair.a.kill()
    pair.b.cli("promote", "--force")
    assert values(pair.b.admin.get_config(), "level") == ["1"]
    assert "leaves out what no longer fits" in pair.b.log() and "legacy" in pair.b.log()
    pair.b.admin.edit('<level xmlns="urn:lamp">3</level>')


def test_an_undo_that_the_new_active_node_cannot_store_yet_follows_later(lab):
    a, b = Pair(lab, has_etcd=False).start(on_b={"env": faulty_disk(lab)})
    a.admin.edit(set_mtu(3000, 1), "candidate")
    terms = "<persist>x</persist><confirm-timeout>3</confirm-timeout>"
    a.admin.rpc(f"<commit><confirmed/>{terms}</commit>")
    a.kill()
    b.cli("promote", "--force")
    with disk_fault(lab, "full"):
        wait_for(lambda: "cannot undo the confirmed commit yet" in b.log() or not mtus(b.admin))
        assert b.state("role") == "active"
    wait_for(lambda: mtus(b.admin), [])
    b.admin.edit(set_mtu(4000, 1))


class Forbidden(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        body = b'{"error": "permission denied", "code": 7, "message": "permission denied"}'
        self.send_response(403)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


def test_a_member_of_etcd_that_refuses_is_passed_over_and_named(lab):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Forbidden) as member:
        threading.Thread(target=member.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{member.server_port}"
        pair = Pair(lab)
        pair.arbitration = lambda node: ["--etcd", url, "--etcd", pair.etcd.url]
        a, b = pair.start()
        a.admin.edit(set_mtu(2000, 1))
        a.kill()
        b.wait_active()
        member.shutdown()
    assert f"passing over the member of etcd at {url}" in b.log() and "403" in b.log()


def test_a_node_that_starts_from_startup_undoes_even_a_commit_that_persists(lab):
    pair = Pair(lab, "--with-startup", has_etcd=False)
    a, b = pair.start()
    a.admin.edit(set_mtu(2000, 1))
    a.admin.rpc("<copy-config><target><startup/></target><source><running/></source></copy-config>")
    b.stop()
    a.admin.edit(set_mtu(3000, 1), "candidate")
    a.admin.rpc("<commit><confirmed/><persist>x</persist></commit>")
    a.freeze()
    b.start(env=faulty_disk(lab))
    # The standby stores the copy, and the active node is lost before it hears so.
    with stalled_sync(lab, a.thaw):
        a.kill()
    wait_for(lambda: mtus(b.admin), ["3000"])
    b.cli("promote", "--force")
    assert mtus(b.admin) == ["2000"]
