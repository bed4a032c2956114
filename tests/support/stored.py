"""What earlier releases stored, as tests/fixtures/make.py packed it."""
import sqlite3
import tarfile

from support.changes import HOSTS
from support.cluster import ROOT

FIXTURES = ROOT / "tests/fixtures"
MEMBER_ALIAS = 0xEF


class Rows(list):
    def count_where(self, **wanted):
        return sum(wanted.items() <= row.items() for row in self)


def unpack(version, directory):
    with tarfile.open(FIXTURES / f"{version}.tar.xz") as archive:
        archive.extractall(directory)
    return directory


def rows(backup):
    """Each table's, as dictionaries."""
    db = sqlite3.connect(":memory:")
    db.deserialize(backup)
    db.row_factory = sqlite3.Row
    tables = [name for name, in db.execute("SELECT name FROM sqlite_schema WHERE type = 'table'")]
    return {table: Rows(map(dict, db.execute(f"SELECT * FROM {table}"))) for table in tables}


def fields(members):
    while members:
        size = int.from_bytes(members[:2], "little") + 3
        yield members[:size]
        members = members[size:]


def unfold(zone, blocks):
    """A row of the table of zones, with each alias's members in its place. Its spans are left out."""
    packed, ids = zone["definition"], zone.get("spans") or b""
    name = next(fields(packed[4:]))
    start = 4 + len(name) + 8
    end = start + int.from_bytes(packed[start - 4:start], "little")
    members = []
    for field in fields(packed[start:end]):
        if field[2] == MEMBER_ALIAS and ids:
            members += fields(blocks[ids[:32]] or b"")
            ids = ids[32:]
        else:
            members.append(field)
    return {**zone, "definition": (name, members, packed[end:]), "spans": None}


def unfolded_rows(backup):
    """The same for a release that copied aliases, and for one that holds them once."""
    tables = rows(backup)
    blocks = {it["id"]: it["members"] for it in tables.get("blocks", [])}
    tables["zones"] = [unfold(it, blocks) for it in tables["zones"]]
    # That text is only for people, and now names the aliases.
    tables["active_zones"] = [{**it, "members": None} for it in tables["active_zones"]]
    return tables


def pages(node):
    """The paths of each host of support.changes, and its GENCTR."""
    logs = [node.discover(name, ip) for name, ip in HOSTS]
    return [[[[it.nqn, it.traddr, it.trsvcid, it.portid] for it in log.subsystems], log.genctr] for log in logs]
