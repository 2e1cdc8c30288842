"""What is installed: packages, units, config files, manual pages, completion and logs."""

import os
import re
import socket
import subprocess

import pytest

from support.chassis import inject_fault, set_mtu
from support.client import values
from support.lab import BIN, BUILD, CHASSIS, ROOT, USER, refusal, run, wait_for

PROGRAMS = ("backplaned", "backplane-agent", "backplane")


@pytest.mark.loads_sdk
def test_the_packages_work_without_the_source_tree_for_an_ordinary_user(lab):
    lab.folder.chmod(0o755)
    run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", lab.folder)
    packages = {file.name.split("_")[0]: file for file in lab.folder.glob("*.deb")}
    assert set(packages) == {
        f"backplane-{part}"
        for part in ("server", "agent", "client", "dev", "python", "yuma", "gnmi")
    }
    needs = run("dpkg-deb", "-f", packages["backplane-agent"], "Depends")
    assert "libzmq" in needs and not re.search("backplane|python|sqlite|ssh|yuma", needs)
    for file in packages.values():
        run("dpkg-deb", "-x", file, lab.folder / "root")
    check = ["bash", "-s", lab.folder / "root/usr"]
    if os.geteuid() == 0:
        nobody = "setpriv --reuid nobody --regid nogroup --clear-groups --reset-env"
        hide = f'mount -t tmpfs none "$0" && exec {nobody} "$@"'
        check = ["unshare", "--mount", "bash", "-c", hide, ROOT, *check]
    script = (ROOT / "tests/install-check").read_text()
    assert " works for " in run(
        *check, input=f'main() {{\n{script}\n}}; main "$@" </dev/null', cwd="/"
    )


@pytest.mark.parametrize("program", PROGRAMS)
def test_the_manual_page_the_config_file_and_completion_have_every_flag(program):
    flags = set(re.findall(r"^  (--[a-z-]+)", run(BIN / program, "--help"), re.M))
    page = run(
        "man",
        "--warnings",
        "-l",
        BUILD / "share" / f"{program}.1",
        env={**os.environ, "MANWIDTH": "100", "LC_ALL": "C"},
    )
    assert (
        len(flags) > 10 and flags <= set(re.findall(r"--[a-z-]+", page)) and "warning:" not in page
    )
    keys = set(re.findall(r"^#([a-z-]+) = ", run(BIN / program, "--help-config"), re.M))
    assert {flag[2:] for flag in flags} - keys == {"config", "version", "help-config", "help-man"}
    assert flags <= set(completions(program, "--"))


def completions(program, *words):
    script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _backplane "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}" """
    return run("bash", "-c", script, ROOT / "deploy/completion.bash", BIN / program, *words).split()


def test_bash_completes_one_command():
    assert completions("backplane", "--json", "d") == ["delete", "diff", "discard"]
    assert completions("backplane", "load", "d") == completions("backplane", "--socket", "d") == []


def test_a_config_file_stands_for_flags_and_names_its_mistakes(lab):
    config = lab.folder / "server.conf"
    config.write_text(
        "\ufeff# A comment\r\nmodule = "
        f'{CHASSIS}\r\nmodule=toaster\r\nwith-startup\r\nsubsys-timeout = "5"\r\n'
    )
    offered = " ".join(lab.server("--config", config, modules=[]).capabilities)
    assert (
        "module=toaster" in offered
        and "module=example-chassis" in offered
        and ":startup:" in offered
    )
    config.write_text("\nsubsys-timout = 5\n")
    assert re.search(
        "server.conf: line 2: .*did you mean subsys-timeout", lab.failed_server("--config", config)
    )
    assert "did you mean --subsys-timeout" in lab.failed_server("--subsys-timout", "5")


def test_the_daemons_tell_systemd_when_they_are_ready_and_stopping(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.folder / "notify"))
        manager.settimeout(60)
        environment = {"NOTIFY_SOCKET": str(lab.folder / "notify")}
        lab.agent("card1", "--library", "chassis", env=environment, wait=False)
        assert manager.recv(100) == b"READY=1"
        lab.spawn("server", lab.server_command(), environment)
        assert manager.recv(100) == b"READY=1"
        lab.admin = lab.client()
        lab.wait_state("card1", "in-sync")
        assert lab.stop("server") == 0 and manager.recv(100) == b"STOPPING=1"
        wait_for(lambda: "the server is stopping" in lab.log("card1"))


def test_both_logs_carry_the_transaction_id(lab):
    client = lab.server()
    lab.cards(1)
    client.edit(set_mtu(2000, 1))
    [transaction] = values(client.get(), "commit/transaction-id")
    assert f"info: transaction {transaction}: stored as commit 1 of {USER}" in lab.log("server")
    assert f"info: transaction {transaction}: committed 2 edits" in lab.log("card1")
    inject_fault(client, 1, "apply")
    with refusal("operation-failed"):
        client.edit(set_mtu(3000, 1))
    failed = re.search(r"transaction (\S+): failed", lab.log("server"))[1]
    assert f"warning: transaction {failed}: refused" in lab.log("card1")


def test_the_journal_gets_priorities_in_place_of_times(lab):
    with open(lab.folder / "journal.log", "w") as journal:
        stream = os.fstat(journal.fileno())
        lab.processes["journal"] = subprocess.Popen(
            lab.server_command(),
            stderr=journal,
            env={**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"},
        )
    wait_for(lambda: "<6>ready" in lab.log("journal").splitlines())
