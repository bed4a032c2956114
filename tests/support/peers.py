"""DDCs with the habits of real ones, as read from their sources."""
import struct

from support import nvme
from support.ddc import Ddc
from support.nvme import field


class Ceph(Ddc):
    """
    The discovery service of Ceph's NVMe-oF gateway (control/discovery.py, October 2024). It hangs
    up on any log but 70h. A connection keeps the log that it first saw, and has its own number for
    GENCTR. One is freed only when its host reads CSTS after asking for a shutdown.
    """

    def __init__(self, *arguments, **options):
        self.freed = []
        super().__init__(*arguments, nqn=nvme.WELL_KNOWN, **options)

    def execute(self, connection, command):
        state = vars(connection)
        if command.name == "log" and command.dwords[0] & 0xFF == 0x70:
            self.read_log(connection, command)
        elif command.name == "log":
            self.free(connection)
        else:
            super().execute(connection, command)
            if command.name == "set":
                state["shutting_down"] = command.dwords[2] >> 14 & 3
            elif command.name == "get" and state.get("shutting_down"):
                self.free(connection)

    def free(self, connection):
        self.freed.append(connection)
        raise ConnectionAbortedError

    def read_log(self, connection, command):
        """The header counts entries anew while there are none, but the page is made only once."""
        state, offset = vars(connection), command.dwords[2]
        state["entries"] = state.get("entries") or [*self.entries]
        header = field(struct.pack("<QQ", self.connections.index(connection) + 1, len(state["entries"])),
                       1024)
        page = state.setdefault("page", header + b"".join(state["entries"]))
        data = header if (offset, command.length) == (0, 1024) else page[offset:offset + command.length]
        # For a page that is too short, it sends a PDU that it never finishes.
        if len(data) == command.length:
            connection.complete(command, data=data)


class OldNvmet(Ddc):
    """Linux's target before it learned log offsets: it sets LPA bit 2, and always starts at 0."""
    mdts = 0

    def execute(self, connection, command):
        if command.name == "log" and command.dwords[0] & 0xFF != 0x70:
            connection.complete(command, nvme.INVALID_OPCODE)
        elif command.name == "log":
            super().execute(connection, command._replace(dwords=(*command.dwords[:2], 0, 0)))
        else:
            super().execute(connection, command)


class Spdk(Ddc):
    """SPDK's target (lib/nvmf/auth.c) sends only as many bytes as an authentication message has."""

    def authenticate(self, connection, command):
        if command.name == "auth receive":
            command = command._replace(length=len(connection.chap.answer))
        super().authenticate(connection, command)
