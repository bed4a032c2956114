"""Writes each target's first inputs under the given directory, with the system tests' own peers."""
import json
import struct
import sys
import tempfile
from pathlib import Path

import crcmod

from support import auth, ddc, nvme, raft_log, zoning
from support.cluster import Cluster, nqn
from support.enforcement import ask_as_agent
from support.nvme import DDC, HOST, entry, field

A, KEYED = nqn("a"), nqn("keyed")
BASIC = [entry(A), entry(nqn("b"), "2001:db8::1"), entry(nvme.WELL_KNOWN, "0.0.0.0", subtype=1)]
EXTENDED = [entry(A, attributes=[nvme.attribute(2, b"rack")]), entry(nqn("b"), attributes=[])]
GROUP = zoning.group(DDC, "g", [zoning.pair("z", HOST, A), zoning.zone("y", [
    zoning.member(2, 1, HOST, "2001:db8::1"), zoning.member(4, 2, A, "192.0.2.1", 6, 4420, 7),
    zoning.member(0x11, 1, ip="192.0.2.2")], [b"\1\4\0\1"])])
NEGOTIATE = struct.pack("<4xHBB4B", 77, 0, 1, 1, 0, 1, 1) + field(b"\1", 60)
REPLY = struct.pack("<H2xHBxBxHI", 0x0201, 77, 32, 1, 0, 9) + bytes(64)


class Recorder(nvme.Host):
    """Collects what a host would send, and takes every command to succeed."""

    def __init__(self, name, flags=0):
        self.nqn, self.cid, self.digests, self.outgoing, self.requests = name, 0, 0, {}, []
        self.sent = self.pdu(0, bytes(120), flags=flags)

    def send(self, data):
        self.sent += data

    def wait(self, _):
        return nvme.Completion(0, False, 1, 0, b"")

    def start(self, **options):
        self.connect(**options)
        self.set_property(0x14, 0x00460001)
        return self


def sessions():
    host = Recorder(HOST).start(kato=5000).listen()
    host.identify()
    host.register_host()
    host.get_property(0, wide=True)
    for lid in (0, 5, 0x12, 0x70, 0x71):
        host.get_log(lid, 2048)
    for opcode, dword in ((0x18, 0), (0x0A, 0x0F), (0x08, 3 << 16)):
        host.command(opcode, (dword,))
    pusher = Recorder(DDC).start(cattr=0x10).listen()
    pusher.register(*EXTENDED)
    ask_as_agent(pusher)
    zoning.add(pusher, "g", GROUP, piece=1000)
    zoning.lookup(pusher, zoning.GET, "g")
    zoning.receive(pusher, 1)
    zoning.lookup(pusher, zoning.REMOVE, "g")
    asked, data = Recorder(DDC).start(), nvme.dim_data(BASIC[:1], DDC)
    asked.command(0x21, data=data, r2t=True)
    asked.send(asked.pdu(6, struct.pack("<HHII4x", asked.cid, 1, 0, len(data)), data, 4))
    keyed = Recorder(KEYED).start()
    for message in (NEGOTIATE, REPLY):
        auth.send(keyed, message)
        auth.receive(keyed)
    kicker = Recorder(DDC, 0x80)
    kicker.send(kicker.pdu(0x0A, struct.pack("<HH", 2, 1), ddc.record() + ddc.record("::1", adrfam=2)))
    return [it.sent for it in (host, pusher, asked, keyed, kicker)]


def log_entries():
    """What a real node wrote to its Raft log while it was put to every use."""
    with tempfile.TemporaryDirectory() as directory:
        cluster = Cluster(Path(directory)).grow(1)
        node, pulled = cluster[0], ddc.Ddc(f"{cluster.network}.50", EXTENDED, extended=True)
        node.wait_ddc(node.pull(pulled), entries=2)
        node.host().register_host()
        node.ddc().register(*BASIC)
        zoning.add(node.ddc(), "g", GROUP)
        ask_as_agent(node.ddc())
        scoped = node.call("POST", "/v1/tokens", {"name": "s", "role": "zoning", "zonegroups": ["s*"]})["token"]
        node.call("PUT", "/v1/zoning/config/s", {"zones": []}, token=scoped)
        for line in [f"subsystems add {A} 192.0.2.7 4420", f"alias set h host:{HOST}", "zonegroup create p",
                     f"zone set p z alias:h subsystem:{A}", "zone add p z host:ip=192.0.2.9", "activate p",
                     "zone remove p z alias:h", "activate p --force", "rollback p 1", "zone delete p z",
                     "deactivate p --force", "lock take p 60", "lock release p --force", "zonegroup delete p",
                     "alias delete h", "token add t viewer", "token revoke t", "node rotate-key",
                     f"names set {HOST} db", f"names delete {HOST}", f"agents remove {DDC}",
                     f"registrants approve {DDC} --force", f"registrants revoke {DDC} --force",
                     "ddc remove 1 --force", "settings set guard_every_change=false --force",
                     'settings set fabrics=[{"name":"a","subnets":["192.0.2.0/24"]}] purge_after_seconds=1']:
            node.ctl(*line.split())
        plan = json.loads(node.ctl("export"))
        plan["zonegroups"] = [{"name": "q",
                               "zones": [{"name": "z", "members": [{"role": "host", "nqn": HOST}]}]}]
        node.ctl("apply", "-", "--activate", stdin=json.dumps(plan))
        pulled.close()
        cluster.close()
        return raft_log.commands(node)


def blobs(*parts):
    return b"".join(struct.pack("<I", len(part)) + part for part in parts)


def in_parts(item):
    """The first command of an entry's items, as one part and its join."""
    command = item[20:20 + struct.unpack_from("<I", item, 16)[0]]
    return b"".join(bytes(16) + blobs(bytes([1, kind]) + b"cdcd\0\0" + struct.pack("<QI", 7, at) + rest)
                    for kind, at, rest in [(26, 0, blobs(command)), (27, len(command), b"")])


def raft_inputs(entries):
    """Messages of each type, and a segment."""
    def message(kind, *words, header=b"", data=b""):
        header = struct.pack(f"<{len(words)}Q", *words) + header
        return struct.pack("<QQ", kind, len(header)) + header + data

    def checksum(data):
        return struct.pack("<I", crcmod.mkCrcFun(0x104C11DB7, 0, False)(data))

    members = field(struct.pack("<BQQ", 1, 1, 7) + b"n1@192.0.2.1:8011\0\1", 40)
    first = entries[0]
    batch = struct.pack("<QQII", 1, 3, 1, len(first))
    return [message(1, 3, 1, 1, 1, 1, 3, 1 | len(first) << 32, 0, data=first) + message(2, 3, 0, 2),
            message(3, 3, 7, 1, 1, 2) + message(4, 3, 1, 1) + message(6, 3, 1, 1),
            message(5, 3, 9, 2, 1, len(members), header=members + struct.pack("<QQ", 8, 0), data=bytes(8)),
            struct.pack("<Q", 1) + checksum(batch) + checksum(first) + batch + first]


def seeds():
    entries = log_entries()
    items = [raft_log.items(it) for it in entries]
    return {
        "session": sessions(),
        "dim": [b"\0" + nvme.dim_data(BASIC, DDC, ektype=0x3F), b"\2" + nvme.dim_data(EXTENDED, DDC),
                b"\1" + nvme.dim_data([nvme.host_entry(DDC)], DDC, etype=1)],
        "zonegroup": [GROUP],
        "pulled": [field(struct.pack("<QQHBxI", 1, len(it), 0, it is EXTENDED, 1024 + len(b"".join(it))),
                         1024)
                   + b"".join(it) for it in (BASIC, EXTENDED)],
        "auth": [blobs(NEGOTIATE, REPLY), auth.new_key().encode(), auth.new_psk().encode(),
                 blobs(struct.pack("<H2xHBxBBHI", 0x0101, 77, 32, 1, 1, 256, 5) + b"\7" * 288,
                       struct.pack("<H2xHBxB39x", 0x0301, 77, 32, 1))],
        "peer": [*entries, struct.pack("<HBQQ", 1, 2, 5, 6) + b"n1@[2001:db8::1]:8011\0\3" + bytes(8)],
        "raft": raft_inputs(entries),
        "commands": [*items, b"".join(items), b"".join(map(in_parts, items))],
    }


if __name__ == "__main__":
    for target, inputs in seeds().items():
        found = [bytes.fromhex(it.read_text()) for it in Path(__file__).parent.glob(f"findings/{target}-*")]
        (corpus := Path(sys.argv[1], target)).mkdir(parents=True, exist_ok=True)
        for number, data in enumerate(inputs + found):
            (corpus / f"seed-{number}").write_bytes(data)
