"""Network namespaces that a test makes for itself, so that the host's network is never touched."""

import subprocess
import uuid


class Namespace:
    """Raises OSError where this user cannot make one."""

    def __init__(self):
        self.name = "bp-" + uuid.uuid4().hex[:8]
        made = subprocess.run(["ip", "netns", "add", self.name], capture_output=True, text=True)
        if made.returncode != 0:
            raise OSError(made.stderr.strip())
        self.prefix = ["ip", "netns", "exec", self.name]

    def run(self, *command):
        words = [*self.prefix, *(str(word) for word in command)]
        return subprocess.run(words, check=True, capture_output=True, text=True).stdout

    def ip(self, arguments):
        return self.run("ip", *arguments.split())

    def close(self):
        subprocess.run(["ip", "netns", "delete", self.name], check=True)
