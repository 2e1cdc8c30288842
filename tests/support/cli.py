"""Runs the client, as a command or on a pseudo-terminal."""

import os

import pexpect

from .lab import BIN, run


def home(lab):
    """Keeps the client's history and cache in the lab."""
    return {
        "XDG_STATE_HOME": str(lab.folder / "state"),
        "XDG_CACHE_HOME": str(lab.folder / "cache"),
    }


def backplane(lab, *words, **options):
    options["env"] = {**options.get("env", os.environ), **home(lab)}
    return run(BIN / "backplane", "--socket", lab.socket, *words, **options)


class Terminal:
    def __init__(self, lab, *words, **env):
        self.child = pexpect.spawn(
            str(BIN / "backplane"),
            ["--socket", str(lab.socket), *words],
            env={**os.environ, "TERM": "xterm", **home(lab), **env},
            encoding="utf-8",
            timeout=60,
            dimensions=(50, 200),
        )
        self.child.delaybeforesend = None
        lab.clients.append(self.child)

    def until(self, text):
        """What is shown up to and including the text."""
        self.child.expect_exact(text)
        return self.child.before + text

    def type(self, keys, until):
        self.child.send(keys)
        return self.until(until)

    def enter(self, keys=""):
        """Ends the line, and returns what the command prints."""
        self.type(keys + "\r", "\n")
        return self.prompt()

    def prompt(self):
        """Waits until the editor has the terminal again, and returns what came before."""
        said = self.until("backplane> ").removesuffix("backplane> ").replace("\r", "")
        self.child.waitnoecho()
        return said

    def status(self):
        self.child.expect(pexpect.EOF)
        self.child.close()
        return self.child.exitstatus
