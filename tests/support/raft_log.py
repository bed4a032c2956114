"""Reads the entries of a stopped node's Raft log."""
import struct

from support.operations import segments, snapshots

RAFT_COMMAND = 1


def segment_entries(log):
    at = 8
    while at + 16 <= len(log) and (count := struct.unpack_from("<Q", log, at + 8)[0]):
        headers = [struct.unpack_from("<8xB3xI", log, at + 16 + 16 * i) for i in range(count)]
        at += 16 + 16 * count
        for kind, size in headers:
            yield kind, log[at:at + size]
            at += size


def commands(node, covered=0):
    """The entries with commands, after that index."""
    files = segments(node)
    first = 1 if files[0].name.startswith("open") else int(files[0].name.split("-")[0])
    entries = [entry for path in files for entry in segment_entries(path.read_bytes())]
    return [data for index, (kind, data) in enumerate(entries, first) if kind == RAFT_COMMAND and index > covered]


def tail(node):
    """Those that a start replays: after the newest snapshot."""
    return commands(node, max((int(path.name.split("-")[2]) for path in snapshots(node)), default=0))


def items(entry):
    """Each is a request id and a command."""
    return entry[21:21 + struct.unpack_from("<I", entry, 17)[0]]


def command_types(node):
    types = set()
    for rest in map(items, tail(node)):
        while rest:
            types.add(rest[21])
            rest = rest[20 + struct.unpack_from("<I", rest, 16)[0]:]
    return types
