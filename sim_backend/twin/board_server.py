"""Offers the emulated board on a loopback port, where a real one has ssh."""

import select
import socket
import threading
from contextlib import suppress

from sim_backend.board import EmulatedBoard


class BoardServer:
    """Starts an agent for each client. The agents settle among themselves who owns the board."""

    def __init__(self, board: EmulatedBoard) -> None:
        self._board = board
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.port: int = self._listener.getsockname()[1]
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, name="oeim-twin-board", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._wake.send(b"x")
        self._thread.join(timeout=10)
        for end in (self._listener, self._wake, self._woken):
            end.close()

    def _serve(self) -> None:
        poll = select.poll()
        for end in (self._listener, self._woken):
            poll.register(end, select.POLLIN)
        while self._woken.fileno() not in dict(poll.poll()):
            with suppress(OSError):  # the client gave up while waiting
                connection, _ = self._listener.accept()
                connection.setblocking(True)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._board.serve(connection)
