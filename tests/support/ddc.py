"""A pull model DDC, written from the specification and sharing nothing with the product."""
import contextlib
import os
import queue
import socket
import struct
import threading
from collections import namedtuple

from support import auth, nvme
from support.nvme import field

Command = namedtuple("Command", "name cid dwords length data")
NAMES = {0x02: "log", 0x06: "identify", 0x09: "features", 0x0C: "aer", 0x18: "keep alive",
         0x21: "dim", 0x22: "fzr", 0x29: "fzs", 0x39: "sdlp"}
FABRICS = {0: "set", 1: "connect", 4: "get", 5: "auth send", 6: "auth receive"}
ALL_SUBSYSTEMS = 4
GAZ, AAZ, RAZ, LOG = 1, 2, 3, 4
DONE, IN_PROGRESS, NOT_FOUND, LOCKED, BAD_ORIGINATOR, CHANGED = range(6)


def record(traddr="", trsvcid="8009", trtype=3, adrfam=1):
    return bytes([trtype, adrfam]) + field(trsvcid, 32) + field(traddr, 256)


def kickstart(address, records, source, expected=1, digests=0):
    """Returns FAILRSN, which is 0 after a success, and the CDC's NQN."""
    with nvme.Host(address, source=source).initialize(digests, flags=0x80) as link:
        link.send(link.pdu(0x0A, struct.pack("<HH", len(records), expected), b"".join(records)))
        answer = link.receive()
        status, reason = answer.header[8:]
        assert (answer.type, answer.header[4:8]) == (0x0B, struct.pack("<I", 274))
        assert status == (2 if reason else 1)
        return reason, nvme.text(answer.data)


class Authenticator:
    """The controller's side of one DH-HMAC-CHAP transaction, with SHA-384 and a 2,048-bit group."""

    def __init__(self, keys, hostnqn, subnqn):
        self.key, self.own_key = keys
        self.hostnqn, self.subnqn, self.done, self.answer = hostnqn, subnqn, False, b""
        self.challenge, self.exponent = os.urandom(48), int.from_bytes(os.urandom(32), "big")

    def take(self, message):
        kind, transaction = struct.unpack_from("<H2xH", message)
        if kind == 0:
            assert 2 in message[12:12 + message[10]] and 1 in message[42:42 + message[11]]
            self.answer = (struct.pack("<H2xHBxBBHI", 0x0101, transaction, 48, 2, 1, 256, 5)
                           + self.challenge + auth.power(1, 2, self.exponent))
        elif kind == 0x0201:
            self.answer = self.check(message, transaction)
        else:
            self.done = kind == 0x0401 and self.answer[:2] == b"\1\3"

    def check(self, reply, transaction):
        mutual, sequence = struct.unpack_from("<B3xI", reply, 8)
        shared = auth.power(1, int.from_bytes(reply[112:368], "big"), self.exponent)
        if reply[16:64] != auth.response(self.key, "sha384", self.challenge, shared, (5, transaction),
                                         "HostHost", self.hostnqn, self.subnqn):
            return struct.pack("<H2xHBB", 0xF100, transaction, 1, 1)
        self.done = not mutual
        return struct.pack("<H2xHBxB7x", 0x0301, transaction, 48, mutual) + (
            auth.response(self.own_key, "sha384", reply[64:112], shared, (sequence, transaction),
                          "Controller", self.subnqn, self.hostnqn) if mutual else b"")


class Connection(nvme.Link):
    """The controller's end of one association."""

    def __init__(self, sock):
        super().__init__(sock)
        self.sock.settimeout(None)
        self.request, self.events, self.backlog = None, [], []
        self.lock, self.chap = threading.RLock(), None

    def initialize(self):
        digests = self.receive().header[11]
        self.send(self.pdu(1, field(struct.pack("<HBBI", 0, 0, digests, 4096), 120)))
        self.digests = digests

    def next_command(self):
        pdu = self.backlog.pop(0) if self.backlog else self.receive()
        opcode, _, cid, fctype = struct.unpack_from("<BBHB", pdu.header, 8)
        length, data = struct.unpack_from("<I", pdu.header, 40)[0], pdu.data
        if opcode & 1 and opcode != 0x7F and length > len(data):
            with self.lock:
                self.send(self.pdu(9, struct.pack("<HHII4x", cid, 7, 0, length)))
            while len(data) < length:
                more = self.receive()
                if more.type == 4:
                    self.backlog.append(more)
                    continue
                assert struct.unpack_from("<HHI", more.header, 8) == (cid, 7, len(data))
                assert len(more.data) <= 4096
                data += more.data
        return Command(FABRICS[fctype] if opcode == 0x7F else NAMES[opcode], cid,
                       struct.unpack_from("<6I", pdu.header, 48), length, data)

    def complete(self, command, status=0, result=0, data=b""):
        with self.lock:
            if data:
                self.send(self.pdu(7, struct.pack("<HHII4x", command.cid, 0, 0, len(data)), data, 4))
            self.send(self.pdu(5, struct.pack("<QHHHH", result, 0, 0, command.cid, status << 1)))

    def notify(self, event=None, request=None):
        with self.lock:
            self.events += [event] if event else []
            self.request = request or self.request
            if self.request and self.events:
                request, self.request = self.request, None
                self.complete(request, result=self.events.pop(0))

    def reset(self):
        with contextlib.suppress(OSError):
            self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.sock.shutdown(socket.SHUT_RD)


class Ddc:
    """
    Serves its log by itself. The commands of TP8016, and DIM, wait for the test to take them.
    A fault is a function of the connection and the command, and returns true if it dealt with it.
    keys is the host's DH-HMAC-CHAP key and the controller's; psk is a TLS identity and its key.
    """
    mdts = 3

    def __init__(self, ip, entries=(), *, port=8009, nqn=nvme.DDC, persistent=True, extended=False,
                 fault=None, keys=None, psk=None):
        self.ip, self.port, self.nqn, self.fault = ip, port, nqn, fault
        self.persistent, self.extended, self.keys, self.psk = persistent, extended, keys, psk
        self.entries, self.genctr, self.operation, self.transaction = [*entries], 1, b"", 100
        self.seen, self.connections, self.taken, self.problems = [], [], queue.Queue(), []
        self.listener = socket.create_server((ip, port))
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                self.connections.append(Connection(self.listener.accept()[0]))
                threading.Thread(target=self.serve, args=self.connections[-1:], daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        for connection in self.connections:
            connection.reset()
        assert not self.problems

    def serve(self, connection):
        try:
            if self.psk:
                auth.secure(connection, *self.psk, serve=True)
            if not (self.fault and self.fault(connection, Command("icreq", 0, (), 0, b""))):
                connection.initialize()
            while True:
                command = connection.next_command()
                self.seen.append(command)
                if not (self.fault and self.fault(connection, command)):
                    self.execute(connection, command)
        except (OSError, nvme.Terminated):
            pass
        except Exception as problem:
            self.problems += [problem] if not self.fault else []
        connection.close()

    def identify(self):
        data = bytearray(4096)
        data[77], data[111], data[261], data[1806] = self.mdts, 2, 4, 1
        data[92:96] = struct.pack("<I", self.persistent << 31)
        data[768:1024] = field(self.nqn, 256)
        return bytes(data)

    def log(self, lid, lsp):
        if lid == 0:
            return field(bytes(0x70 * 4) + struct.pack("<HH", 1, self.extended), 1024)
        if lid == 0x73:
            return self.operation
        entries = [it if lsp & 1 else it[:1024] for it in self.entries]
        body = b"".join(entries)
        return field(struct.pack("<QQHBxI", self.genctr, len(entries), 0, lsp & 1,
                                 1024 + len(body)), 1024) + body

    def execute(self, connection, command):
        first, _, offset, *_ = command.dwords
        assert not self.mdts or command.length <= 4096 << self.mdts, "more than MDTS"
        if self.keys and (command.name == "auth receive" or not (connection.chap and connection.chap.done)):
            self.authenticate(connection, command)
        elif command.name == "aer":
            connection.notify(request=command)
        elif command.name == "log":
            data = self.log(first & 0xFF, first >> 8 & 0x7F)[offset:offset + command.length]
            connection.complete(command, data=field(data, command.length))
        elif command.name == "identify":
            connection.complete(command, data=self.identify())
        elif command.name == "connect" and offset and not self.persistent:
            connection.complete(command, nvme.BAD_CONNECT)
        elif command.name in ("dim", "fzr", "fzs", "sdlp"):
            self.taken.put((connection, command))
        else:
            connection.complete(command, result=1)

    def authenticate(self, connection, command):
        if command.name == "connect":
            connection.chap = Authenticator(self.keys, nvme.text(command.data[512:768]),
                                            nvme.text(command.data[256:512]))
            connection.complete(command, result=1 | 1 << 17)
        elif command.name == "auth send":
            connection.chap.take(command.data)
            connection.complete(command)
        else:
            assert command.name == "auth receive", "a command before authentication"
            connection.complete(command, data=field(connection.chap.answer, command.length))

    def commands(self, name):
        return [command for command in self.seen if command.name == name]

    def change(self, entries):
        self.entries, self.genctr = [*entries], self.genctr + 1
        self.connections[-1].notify(nvme.DISCOVERY_EVENT)

    def ask(self, kind, parameters):
        self.operation = struct.pack("<B3xI", kind, 8 + len(parameters)) + parameters
        self.connections[-1].notify(0x0073F302)

    def ask_zoning(self, kind, name, originator=None):
        self.transaction += 1
        self.ask(kind, struct.pack("<I", self.transaction) + field(originator or self.nqn, 224)
                 + field(name, 30))

    def take(self, *names):
        """The CDC's next command, and a function that completes it."""
        connection, command = self.taken.get(timeout=20)
        assert command.name in names, command
        if command.name in ("fzr", "fzs"):
            assert command.dwords[0] == self.transaction and command.dwords[2] & 1 << 28
        return command, lambda **answer: connection.complete(command, **answer)

    def get_group(self, name, between=lambda: None, **options):
        """Returns the last status and the bytes."""
        self.ask_zoning(GAZ, name, **options)
        data = b""
        while True:
            command, complete = self.take("fzs")
            operation, status, length = struct.unpack_from("<B3xII", command.data)
            assert operation == 7 and (not length or command.dwords[1] == len(data))
            assert command.dwords[2] & 0xFFFFFFF == len(command.data) // 4
            assert command.dwords[2] >> 31 == (status != IN_PROGRESS)
            data += command.data[16:16 + length]
            between()
            complete()
            if status != IN_PROGRESS:
                return status, data

    def add_group(self, name, data, piece=20000, between=lambda: None, **options):
        self.ask_zoning(AAZ, name, **options)
        while True:
            command, complete = self.take("fzr", "fzs")
            if command.name == "fzs":
                return self.status(command, complete, 0xA)
            at = command.dwords[1]
            fragment = data[at:at + min(piece, command.length - 16)]
            between()
            complete(result=(at + len(fragment) == len(data)) << 31,
                     data=field(struct.pack("<B7xI4x", 9, len(fragment)) + fragment, command.length))

    def remove_group(self, name, **options):
        self.ask_zoning(RAZ, name, **options)
        return self.status(*self.take("fzs"), 0xC)

    @staticmethod
    def status(command, complete, operation):
        assert command.data[0] == operation and command.dwords[2] >> 31
        complete()
        return struct.unpack_from("<I", command.data, 4)[0]

    def receive_log(self, lid, updates=False):
        """Returns RLPS and the log."""
        data = b""
        while True:
            command, complete = self.take("sdlp")
            first, count, offset, *_ = command.dwords
            assert (first & 0xFF, count * 4, offset) == (lid, len(command.data), len(data))
            data += command.data
            complete(result=updates << 31)
            if first >> 30:
                return first >> 30, None
            if len(data) == struct.unpack_from("<I", data, 20)[0]:
                return 0, nvme.parse_log(data, lid)


class Array(Ddc):
    """Lists every subsystem at each of its ports, and says so."""

    def log(self, lid, lsp):
        if lid == 0:
            return field(bytes(0x70 * 4) + struct.pack("<HH", 1, ALL_SUBSYSTEMS), 1024)
        data = super().log(lid, lsp)
        return data[:18] + bytes([data[18] | ALL_SUBSYSTEMS]) + data[19:]


class MaskingArray(Ddc):
    """Shows each host only its own entries, as Linux does. masks has them by NQN, and under None for any other."""

    def __init__(self, ip, masks, **options):
        self.masks, self.keyed, self.asking = dict(masks), set(), threading.local()
        super().__init__(ip, **options)

    entries = property(lambda self: self.masks.get(self.asking.nqn, self.masks.get(None, [])), lambda *_: None)

    def execute(self, connection, command):
        if command.name == "connect":
            self.asking.nqn = nvme.text(command.data[512:768])
        if command.name == "connect" and self.asking.nqn in self.keyed:
            connection.complete(command, result=1 | 1 << 17)
        else:
            super().execute(connection, command)
