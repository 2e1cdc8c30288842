"""A relay on loopback that carries only so many bytes a second, in each direction."""

import contextlib
import socket
import threading
import time


class NarrowLink:
    def __init__(self, target_port, bytes_per_second):
        self.target, self.rate = ("127.0.0.1", target_port), bytes_per_second
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self.listener.getsockname()[1]}"
        self.connections = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            try:
                card = self.listener.accept()[0]
            except OSError:
                return
            try:
                server = socket.create_connection(self.target)
            except OSError:
                card.close()
                continue
            self.connections += 1
            threading.Thread(target=self._carry, args=(card, server), daemon=True).start()
            threading.Thread(target=self._carry, args=(server, card), daemon=True).start()

    def _carry(self, origin, destination):
        with origin, contextlib.suppress(OSError):
            try:
                while block := origin.recv(8192):
                    time.sleep(len(block) / self.rate)
                    destination.sendall(block)
            finally:
                destination.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
