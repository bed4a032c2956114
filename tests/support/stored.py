"""What earlier releases stored, as tests/fixtures/make.py packed it."""
import sqlite3
import tarfile

from support.changes import HOSTS
from support.cluster import ROOT

FIXTURES = ROOT / "tests/fixtures"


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


def pages(node):
    """The paths of each host of support.changes, and its GENCTR."""
    logs = [node.discover(name, ip) for name, ip in HOSTS]
    return [[[[it.nqn, it.traddr, it.trsvcid, it.portid] for it in log.subsystems], log.genctr] for log in logs]
