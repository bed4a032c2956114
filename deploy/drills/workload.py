"""Administrators, hosts and a DDC on each node, which record what they see."""
import collections
import contextlib
import functools
import itertools
import threading
import time
from http import HTTPStatus
from typing import Callable, Iterator

from drills import history
from drills.clients import DEREGISTER, REGISTER, Host, Refused, Rest, Stuck, wait_for
from drills.history import Event
from drills.lab import Lab, Node

PREFIX = "nqn.2026-01.org.example:"
HOST, GROUPS, LOCK = PREFIX + "host", "/v1/zoning/config/", "/v1/zoning/locks/locked"
LEASE_SECONDS = 2
PORTS = {(f"{PREFIX}{i}", f"198.51.100.{100 + i}", "4420"): i for i in range(history.SUBSYSTEMS)}
# Each DDC withdraws its oldest entry beyond these, so that a long drill keeps a small state.
REGISTRATIONS_KEPT = 300
# A client is a generator that yields how long to rest. After an error it starts anew.
Client = Iterator[float]


class Crowd:
    """Runs clients on threads until it is closed."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.closed, self.awake = threading.Event(), threading.Event()
        self.awake.set()

    def record(self, kind: str, node: str, start: float, **facts: object) -> Event:
        event = {"kind": kind, "node": node, "start": start, "end": time.monotonic(), **facts}
        self.events.append(event)
        return event

    def alarm(self, what: str) -> None:
        self.record("alarm", "", time.monotonic(), what=what)

    @contextlib.contextmanager
    def resting(self) -> Iterator[None]:
        """Only the clients that never rest go on."""
        self.awake.clear()
        try:
            yield
        finally:
            self.awake.set()

    def keep_running(self, client: Callable[[], Client]) -> None:
        def run() -> None:
            while not self.closed.wait(0.01):
                try:
                    for seconds in client():
                        if self.closed.wait(seconds):
                            return
                        if seconds:
                            self.awake.wait()
                except OSError:
                    pass
                except Exception as error:
                    self.alarm(f"a client of the drill failed: {error!r}")
                    return

        threading.Thread(target=run, daemon=True).start()

    def wait_for_write(self, nodes: list[str]) -> None:
        """Until a write that began after this call is acknowledged on each of the nodes."""
        since, skip = time.monotonic(), len(self.events)
        wait_for(lambda: {it["node"] for it in self.events[skip:] if it["kind"] == "put"
                          and it["start"] > since} >= set(nodes), "write")


class Workload(Crowd):
    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self.lab, self.fault, self.serial = lab, 0, itertools.count()
        self.waiters: dict[str, int] = {}
        self.versions = itertools.count()
        self.registered: dict[str, collections.deque[str]] = collections.defaultdict(collections.deque)
        # Five nodes get no more load in all than three.
        self.pace = len(lab.nodes) / 3

    def start(self) -> None:
        first = self.lab.nodes[0]
        first.call("PATCH", "/v1/settings", {"max_entries_per_entity": 100000})
        first.call("POST", "/v1/subsystems", [dict(zip(("nqn", "traddr", "trsvcid"), it)) for it in PORTS])
        self.rezone(first.rest(), first)
        for node in self.lab.nodes:
            node.wait_ready()
            for client in (self.editor, self.locker, self.zoner, self.ddc, self.reader, self.waiter):
                self.keep_running(functools.partial(client, node))

    def put(self, rest: Rest, node: Node, group: str, lock: str = "", **facts: object) -> None:
        start, value = time.monotonic(), f"v{next(self.serial)}"
        answer = rest.call("PUT", GROUPS + group, {"zones": [{"name": value, "members": []}]},
                           {"Lock-Token": lock} if lock else None)
        self.record("put", node.name, start, group=group, value=value, generation=answer["generation"],
                    **facts)

    def editor(self, node: Node) -> Client:
        rest = node.rest()
        for turn in itertools.count():
            with contextlib.suppress(Refused):
                self.put(rest, node, "shared")
                if turn % 3 == 0:
                    start, group = time.monotonic(), rest.call("GET", GROUPS + "shared")
                    self.record("get", node.name, start, group="shared", value=group["zones"][0]["name"],
                                generation=group["generation"])
            yield 0.005 * self.pace ** 2

    @contextlib.contextmanager
    def hurrying(self, node: Node) -> Iterator[None]:
        """Fills the log faster: each read barrier is an entry."""
        def hurry() -> Client:
            rest = node.rest()
            while True:
                rest.call("GET", "/v1/tokens")
                yield 0

        extra = Crowd()
        extra.keep_running(hurry)
        try:
            yield
        finally:
            extra.closed.set()

    def locker(self, node: Node) -> Client:
        rest = node.rest()
        while True:
            with contextlib.suppress(Refused):
                start, lock = time.monotonic(), rest.call("POST", LOCK, {"ttl_seconds": LEASE_SECONDS})
                hold = self.record("lock", node.name, start, fence=lock["fence"], held_until=start)
                yield 0.03
                self.put(rest, node, "locked", lock["token"], fence=lock["fence"])
                hold["held_until"] = min(time.monotonic(), start + LEASE_SECONDS)
                rest.call("DELETE", LOCK, headers={"Lock-Token": lock["token"]})
            yield 0.05

    def rezone(self, rest: Rest, node: Node) -> None:
        entries = history.members_of(next(self.versions))
        members = [{"role": "host", "nqn": HOST}, *({"role": "subsystem", "nqn": f"{PREFIX}{i}"}
                                                    for i in entries)]
        generation = rest.call("PUT", GROUPS + "paths",
                               {"zones": [{"name": "z", "members": members}]})["generation"]
        start = self.record("offer", node.name, time.monotonic(), generation=generation,
                            entries=entries)["start"]
        try:
            rest.call("POST", GROUPS + "paths/activate?force=true", headers={"If-Match": rest.etag})
            self.record("activation", node.name, start, generation=generation)
        except Refused as refusal:
            if refusal.status == HTTPStatus.PRECONDITION_FAILED:
                self.record("refusal", node.name, start, generation=generation)

    def zoner(self, node: Node) -> Client:
        rest = node.rest()
        while True:
            with contextlib.suppress(Refused):
                self.rezone(rest, node)
            yield 0.1 * self.pace

    def ddc(self, node: Node) -> Client:
        host = Host(node.ip, f"{PREFIX}ddc-{node.name}")
        while True:
            fault, start = self.fault, time.monotonic()
            name = f"{PREFIX}pushed-{fault}-{next(self.serial)}"
            host.dim(REGISTER, name)
            self.record("register", node.name, start, name=name, fault=fault)
            self.registered[node.name].append(name)
            if len(self.registered[node.name]) > REGISTRATIONS_KEPT:
                name = self.registered[node.name].popleft()
                self.record("withdrawal", node.name, time.monotonic(), name=name)
                host.dim(DEREGISTER, name)
            yield 0.08 * self.pace

    def read(self, node: Node, host: Host, after_barrier: bool = False) -> int:
        start = time.monotonic()
        if after_barrier:
            node.call("GET", "/v1/settings")
        page = host.read_page()
        self.record("page", node.name, start, genctr=page.genctr, checksum=page.checksum,
                    entries=sorted(PORTS.get(it, -1) for it in page.subsystems), after_barrier=after_barrier)
        return page.genctr

    def reader(self, node: Node) -> Client:
        host = Host(node.ip, HOST)
        while True:
            self.read(node, host)
            yield 0.01 * self.pace

    def waiter(self, node: Node) -> Client:
        """Reads only after it connects, and when it is told to."""
        host = Host(node.ip, HOST)
        host.run(0x09, [0x0B, 1 << 31])
        while True:
            self.waiters[node.name] = self.read(node, host)
            host.await_event(lambda: not self.closed.is_set())
            yield 0

    def audit_waiter(self, node: Node) -> None:
        start, host, due = time.monotonic(), Host(node.ip, HOST), 0

        def is_told() -> bool:
            nonlocal due
            due = self.read(node, host)
            return self.waiters.get(node.name) == due

        try:
            wait_for(is_told, "event", 10)
            has = due
        except Stuck:
            has = self.waiters.get(node.name, 0)
        self.record("waiter", node.name, start, has=has, due=due)

    def audit_digests(self) -> bool:
        """False if the nodes answered for different revisions, which says nothing."""
        start, rests = time.monotonic(), [node.rest() for node in self.lab.nodes]
        answers = [rest.call("GET", "/v1/cluster/digest") for rest in rests]
        for answer in answers:
            self.record("digest", answer["node"], start, revision=answer["revision"], digest=answer["digest"])
        return len({answer["revision"] for answer in answers}) == 1

    def audit_registrations(self, node: Node, fault: int | None) -> None:
        start, rest, names, cursor = time.monotonic(), node.rest(), [], ""
        while True:
            page = rest.call("GET", f"/v1/subsystems?limit=10000&search=pushed-{f'{fault}-' if fault else ''}"
                                    + cursor)
            names += [item["nqn"] for item in page["items"]]
            if not page["next"]:
                break
            cursor = f"&cursor={page['next']}"
        self.record("listing", node.name, start, fault=fault, names=names)

    def audit(self, fault: int | None) -> None:
        with self.resting():
            wait_for(self.audit_digests, "equal revisions")
            for node in self.lab.nodes:
                self.read(node, Host(node.ip, HOST), after_barrier=True)
                self.audit_waiter(node)
                self.audit_registrations(node, fault)
