"""Steps that the tests of starting, healing and upgrading share."""
import contextlib
import http.client
import itertools
import shutil
import signal
import threading
from pathlib import Path

from support import nvme
from support.cluster import port, wait_for

SEAL_SIZE = 16
serial = itertools.count()


def fails(node, message, *more):
    result = node.run(*more)
    assert result.returncode != 0 and message in result.stderr, result.stderr


@contextlib.contextmanager
def writing(node):
    """Writes through the node all the while. Every write must succeed."""
    statuses, stopping = [], threading.Event()

    def work():
        while not stopping.is_set() and len(statuses) < 20000:
            try:
                statuses.append(node.request("POST", "/v1/subsystems",
                                             port(f"s{next(serial)}")).status)
            except OSError as error:
                statuses.append(error)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        wait_for(lambda: statuses)
        yield statuses
    finally:
        stopping.set()
        thread.join()
    assert set(statuses) == {201}


@contextlib.contextmanager
def reading(node):
    """Reads the node's page all the while, and gives those that it got."""
    pages, stopping = [], threading.Event()

    def work():
        while not stopping.wait(0.01) and len(pages) < 20000:
            with contextlib.suppress(OSError, nvme.Refused):
                pages.append(node.discover())

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield pages
    finally:
        stopping.set()
        thread.join()


def try_backup(node):
    """None if the node refuses, or breaks off."""
    with contextlib.suppress(OSError, http.client.HTTPException):
        answer = node.request("GET", "/v1/backup")
        return answer.body if answer.status == 200 else None


def flip(path, offset, bit=0):
    with open(path, "r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 1 << bit]))


def flip_last_bit_of(text, *paths):
    """Wherever the text is in those files."""
    count = 0
    for path in paths:
        content, at = path.read_bytes(), 0
        while (at := content.find(text, at) + 1) > 0:
            flip(path, at + len(text) - 2)
            count += 1
    assert count, f"{text} is not in {paths}"


def snapshots(node):
    return [path for path in (node.dir / "raft").glob("snapshot-*") if path.suffix != ".meta"]


def segments(node):
    return [*sorted((node.dir / "raft").glob("0*-0*")), *(node.dir / "raft").glob("open-*")]


def open_cluster(make_cluster, count=3, *flags):
    """With zoning off, and one subsystem at an address that no other has."""
    cluster = make_cluster(count, *flags)
    cluster[0].configure(zoning_enabled=False)
    cluster[0].add("marked", traddr="192.0.2.222")
    cluster.sync()
    return cluster


@contextlib.contextmanager
def frozen(node):
    """Its files stay as they are meanwhile."""
    def has_stopped():
        with contextlib.suppress(FileNotFoundError):
            return all(it.read_text().rsplit(") ", 1)[1][0] == "T"
                       for it in Path(f"/proc/{node.process.pid}/task").glob("*/stat"))

    node.process.send_signal(signal.SIGSTOP)
    try:
        wait_for(has_stopped, "every thread to stop")
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


def save_copy(node):
    with frozen(node):
        shutil.copytree(node.dir, node.dir.with_suffix(".copy"))


def put_copy_back(node):
    node.kill()
    shutil.rmtree(node.dir)
    node.dir.with_suffix(".copy").rename(node.dir)
