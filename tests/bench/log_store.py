"""The two ways to keep a Raft log: a file of checksummed batches, as cdcd does, and a table in SQLite."""
import os
import shutil
import sqlite3
import time
import zlib
from statistics import median

import rig

ENTRY, APPENDS = bytes(1024), 1000


def file_appends(path, batch):
    with open(path, "wb", buffering=0) as log:
        log.write(bytes(APPENDS * (4 + batch * len(ENTRY))))
        os.fsync(log.fileno())
        log.seek(0)
        start = time.monotonic()
        for _ in range(APPENDS):
            data = ENTRY * batch
            log.write(zlib.crc32(data).to_bytes(4, "little") + data)
            os.fdatasync(log.fileno())
        return APPENDS / (time.monotonic() - start)


def table(path):
    path.unlink(missing_ok=True)
    db = sqlite3.connect(path)
    db.executescript("PRAGMA locking_mode=EXCLUSIVE; PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;"
                     "CREATE TABLE log (id INTEGER PRIMARY KEY, checksum, entry)")
    return db


def append(db, batch):
    with db:
        db.executemany("INSERT INTO log VALUES (NULL, ?, ?)", [(zlib.crc32(ENTRY), ENTRY) for _ in range(batch)])


def table_appends(path, batch):
    db = table(path)
    seconds = rig.timed(lambda: [append(db, batch) for _ in range(APPENDS)])
    db.close()
    return APPENDS / seconds


def rows_after_a_flipped_bit(directory, count):
    db = table(directory / "hurt")
    for _ in range(count):
        append(db, 1)
    wal = bytearray((directory / "hurt-wal").read_bytes())
    wal[len(wal) // 2] ^= 1
    shutil.copy(directory / "hurt", directory / "copy")
    (directory / "copy-wal").write_bytes(wal)
    copy = sqlite3.connect(directory / "copy")
    return copy.execute("SELECT count(*) FROM log").fetchone()[0], copy.execute("PRAGMA integrity_check").fetchone()[0]


def log_store(options):
    with rig.scratch() as directory:
        for batch in (1, 16):
            pairs = [(file_appends(directory / "file", batch), table_appends(directory / "table", batch))
                     for _ in range(options.pairs)]
            print(f"synced appends of {batch} KiB: the file takes {median(ours for ours, _ in pairs):.0f} a second, "
                  f"{median(ours / theirs for ours, theirs in pairs):.2f} times the table")
        rows, check = rows_after_a_flipped_bit(directory, 100)
        print(f"after a flipped bit in its WAL the table has {rows} of 100 committed rows, and its check says: {check}")
