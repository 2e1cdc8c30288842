"""Drives a sub-agent that hosts tests/sil/recorder.cpp.

The set-up has `edits` (paths, or dicts with path, style, rollback), `hooks` (dicts with type, path,
subtree), `gets`, `calls`, `streams`, `skip_leafrefs`, `change`, `initial` and `stages`.
"""

import json

from .lab import BUILD

LIBRARY = BUILD / "lib" / "test" / "librecorder.so"


class Recorder:
    def __init__(self, lab, name, *flags, start=True, **setup):
        self.lab, self.name, self.flags = lab, name, flags
        self.file = lab.folder / f"{name}.json"
        self.env = {"RECORDER": str(self.file)}
        self.rules = []
        self.marks = 0
        self.offset = 0
        setup["edits"] = [{"path": e} if isinstance(e, str) else e for e in setup.get("edits", [])]
        self.file.write_text(json.dumps(setup))
        self.file.with_suffix(".json.calls").touch()
        if start:
            self.start()

    def start(self, **options):
        self.lab.agent(self.name, "--library", LIBRARY, *self.flags, env=self.env, **options)
        return self

    def when(self, on, once=False, **actions):
        """Acts in each callback whose line has the members of `on`; a string means {"call": on}.

        Actions: fail, signal, sleep, until (a file to wait for), add, read, notify, replay, and
        for answers data, case, origin and more.
        """
        rule = {"on": {"call": on} if isinstance(on, str) else on, **actions}
        if once:
            self.marks += 1
            mark = self.file.with_suffix(f".once{self.marks}")
            mark.touch()
            rule["once"] = str(mark)
        self._save([*self.rules, rule])

    def clear_rules(self):
        self._save([])

    def _save(self, rules):
        self.rules = rules
        draft = self.file.with_suffix(".draft")
        draft.write_text(json.dumps(rules))
        draft.rename(self.file.with_suffix(".json.rules"))

    def peek(self):
        """The calls since the last take()."""
        with open(self.file.with_suffix(".json.calls"), "rb") as log:
            log.seek(self.offset)
            text = log.read()
        self.unread = text.rfind(b"\n") + 1
        return [json.loads(line) for line in text[: self.unread].splitlines()]

    def take(self, *kinds):
        calls = self.peek()
        self.offset += self.unread
        return [call for call in calls if not kinds or call["call"] in kinds]

    def names(self):
        return [call["call"] for call in self.take()]

    def has_seen(self, kind):
        return any(call["call"] == kind for call in self.peek())

    def commits(self):
        """Operation and path of each commit callback since the last take()."""
        return [(call["op"], call["path"]) for call in self.take("commit")]

    def held(self):
        """The entries that the commit callbacks since the last take() add up to."""
        entries = set()
        for call in self.peek():
            if call["call"] == "replay-begin":
                entries.clear()
            elif call["call"] == "commit" and "failed" not in call:
                (entries.discard if call["op"] == "delete" else entries.add)(call["path"])
        return entries
