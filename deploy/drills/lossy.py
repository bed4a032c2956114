"""A TCP proxy that delivers requests and loses some of the answers."""
import contextlib
import select
import socket
import threading
from typing import Callable

IDLE_SECONDS = 90


class Lossy:
    """
    loses is given all that a client has sent so far, after each piece. Once it is true, the next
    bytes from the server are dropped, lost() is called, and both connections end.
    """

    def __init__(self, target: tuple[str, int], loses: Callable[[list[bytes]], bool],
                 lost: Callable[[], object] = lambda: None) -> None:
        self.target, self.loses, self.lost, self.count = target, loses, lost, 0
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.address = "%s:%d" % self.listener.getsockname()
        threading.Thread(target=self.accept, daemon=True).start()

    def close(self) -> None:
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self.relay, args=[self.listener.accept()[0]], daemon=True).start()

    def relay(self, client: socket.socket) -> None:
        with contextlib.suppress(OSError), client, socket.create_connection(self.target, IDLE_SECONDS) as server:
            sent: list[bytes] = []
            doomed = False
            while ready := select.select([client, server], [], [], IDLE_SECONDS)[0]:
                if not (data := ready[0].recv(1 << 16)):
                    return
                if ready[0] is client:
                    sent.append(data)
                    doomed = doomed or self.loses(sent)
                    server.sendall(data)
                elif doomed:
                    self.count += 1
                    self.lost()
                    return
                else:
                    client.sendall(data)
