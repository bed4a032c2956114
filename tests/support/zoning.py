"""ZoneGroups in their wire form and in JSON, and a push model DDC's three operations."""
import ipaddress
import struct

from support.nvme import Refused, field

HOST_ROLE, SUBSYSTEM_ROLE = 1, 2
GET, ADD, REMOVE = 1, 3, 5
LAST = 1 << 31


def member(kind, role, nqn="", ip=None, protocol=6, port=0, portid=0, adrfam=1):
    rest = b""
    if ip:
        address = ipaddress.ip_address(ip)
        rest = (struct.pack("<BBH", 1 if address.version == 4 else 2, protocol, port)
                + field(address.packed, 16) + struct.pack("<H", portid))
    elif kind == 5:
        rest = struct.pack("<H", portid)
    elif kind == 6:
        rest = struct.pack("<BBH", adrfam, protocol, portid)
    return field(struct.pack("<BHB", kind, 256, role) + rest, 32) + field(nqn, 224)


def zone(name, members, properties=()):
    return (field(name, 124) + struct.pack("<HH", len(members), len(properties))
            + b"".join(members) + b"".join(properties))


def pair(name, host, subsystem):
    return zone(name, [member(1, HOST_ROLE, host), member(1, SUBSYSTEM_ROLE, subsystem)])


def group(originator, name, zones):
    return (field(originator, 224) + field(name, 30) + struct.pack("<H", len(zones))
            + b"".join(zones))


def lookup(ddc, operation, name, originator=None):
    return ddc.command(0x25, data=field(bytes([operation]), 4) + field(originator or ddc.nqn, 224)
                       + field(name, 30))


def send(ddc, key, fragment, offset=0, last=True, flags=0):
    fragment = field(fragment, (len(fragment) + 3) // 4 * 4)
    return ddc.command(0x29, (key, offset, len(fragment) // 4 | last << 31 | flags),
                       data=b"\4\0\0\0" + fragment)


def receive(ddc, key, offset=0, size=4096, flags=0):
    return ddc.command(0x22, (key, offset, size // 4 | flags), read=size)


def succeed(completion):
    if completion.status:
        raise Refused(completion)
    return completion


def add(ddc, name, data, piece=1 << 20):
    key = succeed(lookup(ddc, ADD, name)).result
    for at in range(0, len(data), piece):
        succeed(send(ddc, key, data[at:at + piece], at, at + piece >= len(data)))
    return key


def get(ddc, name, size=4096):
    """Returns the generation and the bytes."""
    key, data, generations = succeed(lookup(ddc, GET, name)).result, bytearray(), set()
    while True:
        completion = succeed(receive(ddc, key, len(data), size))
        operation, generation, length = struct.unpack_from("<B3xII", completion.data)
        assert operation == 2 and len(completion.data) == size
        generations.add(generation)
        data += completion.data[16:16 + length]
        if completion.result & LAST:
            assert len(generations) == 1
            return generation, bytes(data)


def host(nqn=None, **fields):
    return {"role": "host", **({"nqn": nqn} if nqn else {}), **fields}


def subsystem(nqn=None, **fields):
    return {**host(nqn, **fields), "role": "subsystem"}


def document(**zones):
    return {"zones": [{"name": name, "members": members} for name, members in zones.items()]}
