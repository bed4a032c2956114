"""An NVMe/TCP host, written from the specification and sharing nothing with the product."""
import socket
import struct
from collections import namedtuple

import crcmod.predefined

crc32c = crcmod.predefined.mkCrcFun("crc-32c")

WELL_KNOWN = "nqn.2014-08.org.nvmexpress.discovery"
HOST = "nqn.2026-01.org.example:host"
DDC = "nqn.2026-01.org.example:ddc"
HOSTID = bytes(range(1, 17))

# A status is its type and code, as 0xTCC.
INVALID_OPCODE, INVALID_FIELD, INTERNAL, ABORTED, SEQUENCE = 0x001, 0x002, 0x006, 0x007, 0x00C
SGL_LENGTH, SGL_TYPE, SGL_OFFSET, TRANSIENT = 0x00F, 0x011, 0x016, 0x022
BAD_DISCOVERY, LOCKED, NOT_FOUND, NO_ROOM, DISABLED, BAD_ORIGINATOR = range(0x12F, 0x135)
BUSY, BAD_CONNECT = 0x181, 0x182
DISCOVERY_EVENT, HOST_EVENT = 0x0070F002, 0x0071F102
DUPRETINFO, EPCSD, NCC = 1, 2, 4

Pdu = namedtuple("Pdu", "type flags header data offset")
Completion = namedtuple("Completion", "status dnr result sqhd data")
Entry = namedtuple("Entry", "trtype adrfam subtype treq portid cntlid asqsz eflags trsvcid nqn "
                   "traddr tsas attributes")


class Terminated(Exception):
    def __init__(self, pdu):
        self.fes, self.fei = struct.unpack_from("<HI", pdu.header, 8)
        self.quoted = pdu.data
        super().__init__(f"TermReq {self.fes} at {self.fei}")


class Refused(Exception):
    def __init__(self, completion):
        self.completion = completion
        super().__init__(f"status {completion.status:#x}")


class Log(namedtuple("Log", "genctr flags length entries")):
    @property
    def subsystems(self):
        return [entry for entry in self.entries if entry.subtype != 3]

    @property
    def names(self):
        return sorted(entry.nqn for entry in self.subsystems)

    @property
    def own(self):
        return [entry for entry in self.entries if entry.subtype == 3]


def field(text, width, pad=b"\0"):
    return (text if isinstance(text, bytes) else text.encode()).ljust(width, pad)


def text(data):
    return data.split(b"\0")[0].rstrip(b" ").decode()


def attribute(kind, value):
    return struct.pack("<HH", kind, len(value)) + value


def entry(nqn, traddr="192.0.2.50", trsvcid="4420", *, trtype=3, adrfam=None, subtype=2, treq=0,
          portid=1, cntlid=0xFFFF, asqsz=32, eflags=0, tsas=b"", attributes=None, slack=0,
          pad=b" "):
    """One entry: basic, or extended if attributes is a list."""
    if adrfam is None:
        adrfam = 2 if ":" in traddr else 1
    data = (field(struct.pack("<4B4H", trtype, adrfam, subtype, treq, portid, cntlid, asqsz,
                              eflags), 32)
            + field(field(trsvcid, 32, pad if trsvcid else b"\0"), 224) + field(nqn, 256)
            + field(traddr, 256, pad if traddr else b"\0") + field(tsas, 256))
    if attributes is None:
        return data
    tail = b"".join(attributes) + bytes(slack)
    return data + struct.pack("<IHH", 1032 + len(tail), len(attributes), 0) + tail


def host_entry(nqn, traddr="", **changes):
    fields = dict(trsvcid="", subtype=0, portid=0, cntlid=0, asqsz=0,
                  attributes=[attribute(1, HOSTID)])
    return entry(nqn, traddr, **{**fields, **changes})


def dim_data(entries, eid, *, etype=2, ektype=0x5F, entfmt=None, portlcl=0, name="", version="",
             nument=None, tdl=None):
    body = b"".join(entries)
    if entfmt is None:
        entfmt = 2 if entries and len(entries[0]) > 1024 else 1
    header = struct.pack("<I4xQHHBxH", 1024 + len(body) if tdl is None else tdl,
                         len(entries) if nument is None else nument, entfmt, etype, portlcl,
                         ektype)
    return field(header + field(eid, 256) + field(name, 256) + field(version, 64), 1024) + body


def parse_entries(data, count, extended):
    entries, at = [], 0
    for _ in range(count):
        size, attributes = 1024, []
        if extended:
            size, number = struct.unpack_from("<IH", data, at + 1024)
            cursor = at + 1032
            for _ in range(number):
                kind, length = struct.unpack_from("<HH", data, cursor)
                attributes.append((kind, data[cursor + 4:cursor + 4 + length]))
                cursor += 4 + length
            assert cursor == at + size
        entries.append(Entry(*struct.unpack_from("<4B4H", data, at), text(data[at + 32:at + 64]),
                             text(data[at + 256:at + 512]), text(data[at + 512:at + 768]),
                             data[at + 768:at + 1024].rstrip(b"\0"), attributes))
        assert entries[-1].nqn and entries[-1].traddr, "the page is short"
        at += size
    assert at == len(data)
    return entries


def parse_log(data, lid=0x70):
    genctr, count, recfmt, flags, length = struct.unpack_from("<QQHBxI", data)
    assert recfmt == 0 and length == len(data)
    return Log(genctr, flags, length, parse_entries(data[1024:], count, lid == 0x71 or flags & 1))


class Link:
    """PDUs over a socket, for either end."""

    def __init__(self, sock):
        self.sock = sock
        self.sock.settimeout(20)
        self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.digests = 0

    def close(self):
        self.sock.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def read(self, count):
        data = bytearray()
        while len(data) < count:
            more = self.sock.recv(min(count - len(data), 1 << 20))
            if not more:
                raise ConnectionResetError("closed by the peer")
            data += more
        return bytes(data)

    def pdu(self, kind, rest, data=b"", flags=0):
        """The bytes of a PDU whose header continues with rest."""
        with_header, with_data = self.digests & 1, self.digests & 2 if data else 0
        start = 8 + len(rest) + 4 * with_header
        header = struct.pack("<4BI", kind, flags | with_header | with_data, 8 + len(rest),
                             start if data else 0, start + len(data) + 2 * with_data) + rest
        return (header + (struct.pack("<I", crc32c(header)) if with_header else b"") + data
                + (struct.pack("<I", crc32c(data)) if with_data else b""))

    def send(self, data):
        self.sock.sendall(data)

    def receive(self):
        common = self.read(8)
        kind, flags, hlen, offset, length = struct.unpack("<4BI", common)
        whole = common + self.read(length - 8)
        if kind in (2, 3):
            raise Terminated(Pdu(kind, flags, whole[:hlen], whole[hlen:], offset))
        if kind > 3:
            assert flags & 3 == self.digests & (3 if offset else 1)
        if flags & 1:
            assert whole[hlen:hlen + 4] == struct.pack("<I", crc32c(whole[:hlen]))
        data = whole[offset:length - (4 if flags & 2 else 0)] if offset else b""
        if flags & 2:
            assert whole[-4:] == struct.pack("<I", crc32c(data))
        return Pdu(kind, flags, whole[:hlen], data, offset)

    def is_closed(self):
        """Waits for the peer to close."""
        try:
            return self.sock.recv(1) == b""
        except ConnectionResetError:
            return True


class Host(Link):
    def __init__(self, address, nqn=HOST, source=None):
        super().__init__(socket.create_connection(address, 5, source and (source, 0)))
        self.nqn, self.cid, self.hpda = nqn, 0, 0
        self.done, self.arriving, self.outgoing, self.requests = {}, {}, {}, []

    def initialize(self, digests=0, hpda=0, pfv=0, flags=0):
        self.send(self.pdu(0, field(struct.pack("<HBBI", pfv, hpda, digests, 0), 120), flags=flags))
        response = self.receive()
        assert response.type == 1
        pfv, cpda, self.digests, self.max_data = struct.unpack_from("<HBBI", response.header, 8)
        assert (pfv, cpda, self.digests) == (0, 0, digests) and self.max_data >= 4096
        self.hpda = hpda
        return self

    def capsule(self, opcode, dwords=(), *, fctype=0, data=b"", read=0, r2t=None, sgl=None):
        """The bytes of a command. Its id is then self.cid."""
        self.cid = (self.cid + 1) & 0xFFFF
        inline = data if data and not (len(data) > 8192 if r2t is None else r2t) else b""
        self.outgoing[self.cid] = data
        sgl = sgl or (0, len(data) or read, 0x01 if inline else 0x5A)
        sqe = (field(struct.pack("<BBHB", opcode, 0x40, self.cid, fctype), 24)
               + struct.pack("<QI3xB", *sgl) + field(struct.pack(f"<{len(dwords)}I", *dwords), 24))
        return self.pdu(4, sqe, inline)

    def submit(self, *args, **options):
        self.send(self.capsule(*args, **options))
        return self.cid

    def step(self):
        pdu = self.receive()
        if pdu.type == 5:
            result, sqhd, sqid, cid, word = struct.unpack_from("<QHHHH", pdu.header, 8)
            self.outgoing.pop(cid, None)
            self.done[cid] = Completion(word >> 1 & 0x7FF, bool(word & 0x8000), result, sqhd,
                                        bytes(self.arriving.pop(cid, b"")))
            return
        cid, tag, offset, length = struct.unpack_from("<HHII", pdu.header, 8)
        if pdu.type == 7:
            assert offset == len(self.arriving.setdefault(cid, bytearray()))
            assert length == len(pdu.data) and pdu.offset % (4 * self.hpda + 4) == 0
            self.arriving[cid] += pdu.data
            return
        assert pdu.type == 9
        for at in range(offset, offset + length, self.max_data):
            piece = self.outgoing[cid][at:min(at + self.max_data, offset + length)]
            self.send(self.pdu(6, struct.pack("<HHII4x", cid, tag, at, len(piece)), piece,
                               4 if at + len(piece) == offset + length else 0))

    def wait(self, cid):
        while cid not in self.done:
            self.step()
        return self.done.pop(cid)

    def command(self, *args, **options):
        return self.wait(self.submit(*args, **options))

    def must(self, *args, **options):
        completion = self.command(*args, **options)
        if completion.status:
            raise Refused(completion)
        return completion

    def connect_data(self, subnqn=WELL_KNOWN, cntlid=0xFFFF, hostid=HOSTID):
        return (field(hostid + struct.pack("<H", cntlid), 256) + field(subnqn, 256)
                + field(self.nqn, 512))

    def connect(self, *, kato=0, recfmt=0, qid=0, sqsize=31, cattr=0, r2t=False, **data):
        completion = self.command(0x7F, (recfmt | qid << 16, sqsize | cattr << 16, kato), fctype=1,
                                  data=self.connect_data(**data), r2t=r2t)
        self.cntlid = completion.result & 0xFFFF
        return completion

    def get_property(self, offset, wide=False):
        return self.command(0x7F, (int(wide), offset), fctype=4)

    def set_property(self, offset, value):
        return self.command(0x7F, (0, offset, value), fctype=0)

    def start(self, digests=0, hpda=0, **options):
        try:
            completion = self.initialize(digests, hpda).connect(**options)
            if completion.status:
                raise Refused(completion)
            assert self.set_property(0x14, 0x00460001).status == 0
        except BaseException:
            self.close()
            raise
        return self

    def identify(self):
        return self.must(0x06, (1,), read=4096).data

    def log_arguments(self, lid, length, offset=0, lsp=0, index=False, rae=False):
        count = length // 4 - 1
        return 0x02, (lid | lsp << 8 | rae << 15 | (count & 0xFFFF) << 16, count >> 16,
                      offset & 0xFFFFFFFF, offset >> 32, index << 23)

    def get_log(self, lid, length, *args, **options):
        return self.command(*self.log_arguments(lid, length, *args, **options), read=length)

    def log(self, lid=0x70, lsp=0, piece=1 << 16, rae=False):
        """Reads in pieces with no final check of GENCTR, as the least careful host does."""
        def read(offset, length):
            data = self.must(*self.log_arguments(lid, length, offset, lsp, rae=rae),
                             read=length).data
            assert len(data) == length
            return data

        data = read(0, 1024)
        length = struct.unpack_from("<I", data, 20)[0]
        return parse_log(data + b"".join(read(at, min(piece, length - at))
                                         for at in range(1024, length, piece)), lid)

    def dim(self, entries, task=0, eid=None, **header):
        return self.command(0x21, (task,), data=dim_data(entries, eid or self.nqn, **header))

    def register(self, *entries, **header):
        assert self.dim(entries, **header).status == 0

    def register_host(self, **changes):
        self.register(host_entry(self.nqn, **changes), etype=1)

    def listen(self, mask=1 << 31):
        self.must(0x09, (0x0B, mask))
        self.requests.append(self.submit(0x0C))
        return self

    def event(self):
        """Waits for the next event, and asks for another."""
        completion = self.wait(self.requests.pop(0))
        assert completion.status == 0
        self.requests.append(self.submit(0x0C))
        return completion.result

    def has_event(self):
        """Whether one was sent before this call: a Keep Alive's answer comes after it."""
        self.must(0x18)
        return self.requests[0] in self.done
