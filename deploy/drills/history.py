"""
What the clients saw, and whether that keeps the promises. An event is a JSON object with its kind,
its node, and the start and end of the call on one steady clock. Failed calls are not events,
but for those of scripts, which have an outcome.
"""
import bisect
import itertools
import math
import re
from collections import defaultdict
from operator import itemgetter
from typing import Any, Iterable, Iterator

Event = dict[str, Any]
# Each version of the host's zone has a subsystem for each digit of its number, so a page names its write.
DIGITS, BASE = 10, 4
SUBSYSTEMS = DIGITS * BASE


def members_of(version: int) -> list[int]:
    """The odd factor makes neighbouring versions differ in most digits."""
    scattered = version * 0x9E3779B1
    return [place * BASE + scattered // BASE ** place % BASE for place in range(DIGITS)]


def of_kind(events: Iterable[Event], *kinds: str) -> list[Event]:
    return [event for event in events if event["kind"] in kinds]


def grouped(events: Iterable[Event], key: str) -> Iterable[list[Event]]:
    groups = defaultdict(list)
    for event in events:
        groups[event[key]].append(event)
    return groups.values()


def latest_before(events: list[Event], others: list[Event], key: str) -> Iterator[tuple[Event, Event]]:
    """Each event, with the highest of the others that ended before it began."""
    ended = sorted(others, key=itemgetter("end"))
    ends = [event["end"] for event in ended]
    highest = list(itertools.accumulate(ended, lambda a, b: max(a, b, key=itemgetter(key))))
    for event in events:
        if before := bisect.bisect_left(ends, event["start"]):
            yield event, highest[before - 1]


def check_order(events: list[Event], key: str, rising: str = "") -> Iterator[str]:
    """A call sees at least what any call saw that ended before it began; one of the rising kind, more."""
    for event, earlier in latest_before(events, events, key):
        if event[key] < earlier[key] + (event["kind"] == rising):
            yield f"{key} went backwards: {event} after {earlier}"


def check_function(events: list[Event], key: str, value: str) -> Iterator[str]:
    for same in grouped(events, key):
        if other := next((event for event in same if event[value] != same[0][value]), None):
            yield f"one {key} with two of {value}: {same[0]} and {other}"


def check_generations(events: list[Event]) -> Iterator[str]:
    """
    Each put has a value of its own. With generations in real-time order, and each standing for one
    value, the generations are themselves the order that makes the history linearizable.
    """
    for calls in grouped(of_kind(events, "put", "get"), "group"):
        yield from check_order(calls, "generation", rising="put")
        yield from check_function(calls, "generation", "value")
        yield from check_function(calls, "value", "generation")


def check_locks(events: list[Event]) -> Iterator[str]:
    holds = sorted(of_kind(events, "lock"), key=itemgetter("fence"))
    yield from check_order(holds, "fence", rising="lock")
    for first, second in itertools.pairwise(holds):
        # held_until is the earlier of the lease's end and the start of the release.
        if first["fence"] == second["fence"] or second["end"] < first["held_until"]:
            yield f"two holders of one lock: {first} and {second}"
    puts = sorted((it for it in of_kind(events, "put") if "fence" in it), key=itemgetter("generation"))
    for first, second in itertools.pairwise(puts):
        if second["fence"] < first["fence"]:
            yield f"a former holder wrote: {second} after {first}"


def check_pages(events: list[Event]) -> Iterator[str]:
    """An offer is noted before each attempt to activate a generation, and its outcome if it has one."""
    offers = {tuple(it["entries"]): it for it in of_kind(events, "offer")}
    refused = {it["generation"] for it in of_kind(events, "refusal")}
    pages = []
    for page in of_kind(events, "page"):
        offer = offers.get(tuple(page["entries"]))
        if not offer or offer["start"] > page["end"]:
            yield f"a page that nobody wrote: {page}"
        elif offer["generation"] in refused:
            yield f"a page of a refused write: {page}"
        else:
            pages.append({**page, "generation": offer["generation"]})
    for key, value in (("genctr", "entries"), ("genctr", "checksum")):
        yield from check_function(pages, key, value)
    for first, second in itertools.pairwise(sorted(pages, key=itemgetter("genctr", "generation"))):
        if second["generation"] < first["generation"]:
            yield f"an older page under a higher genctr: {second} after {first}"
    for from_one_node in grouped(pages, "node"):
        yield from check_order(from_one_node, "genctr")
    yield from check_freshness(pages, of_kind(events, "activation"))


def check_freshness(pages: list[Event], activations: list[Event]) -> Iterator[str]:
    """A node shows what it has acknowledged itself; after a read barrier, what any node has."""
    def check(reads: list[Event], writes: list[Event]) -> Iterator[str]:
        for page, write in latest_before(reads, writes, "generation"):
            if page["generation"] < write["generation"]:
                yield f"a page lacks an acknowledged write: {page} after {write}"

    for reads in grouped(pages, "node"):
        yield from check(reads, [it for it in activations if it["node"] == reads[0]["node"]])
    yield from check([it for it in pages if it["after_barrier"]], activations)


def check_scripts(events: list[Event]) -> Iterator[str]:
    """Each script writes a value of its own to a register, and is done, refused, or has no known outcome."""
    scripts = {it["value"]: it for it in of_kind(events, "script")}
    for states in grouped(of_kind(events, "state"), "register"):
        yield from check_order(states, "generation")
        yield from check_function(states, "generation", "value")
        yield from check_function(states, "value", "generation")
        done = [it for it in scripts.values() if (it["register"], it["outcome"]) == (states[0]["register"], "done")]
        for state, latest in latest_before(states, done, "start"):
            script = scripts.get(state["value"])
            if script and script["outcome"] == "done" and script["end"] < latest["start"]:
                yield f"an overwritten value was read: {state} after {latest}"
        for state in states:
            if not re.fullmatch(r"[\w-]+", state["value"]):
                yield f"a state that no script asked for: {state}"
            elif scripts.get(state["value"], {}).get("outcome") == "refused":
                yield f"a write that was refused has applied: {scripts[state['value']]}"


def check_tokens(events: list[Event]) -> Iterator[str]:
    made = {it["token"]: it for it in of_kind(events, "token")}
    revoked = {it["token"]: it for it in of_kind(events, "revocation")}
    for use in of_kind(events, "token use"):
        token, revocation = made.get(use["token"]), revoked.get(use["token"])
        if use["accepted"]:
            if revocation and revocation["outcome"] == "done" and revocation["end"] < use["start"]:
                yield f"a revoked token was accepted: {use} after {revocation}"
        elif token and use["end"] < min(token["lasts_until"], revocation["start"] if revocation else math.inf):
            yield f"a good token was refused: {use} after {token}"


def check_waiters(events: list[Event]) -> Iterator[str]:
    for event in of_kind(events, "waiter"):
        if event["has"] != event["due"]:
            yield f"a waiting host was not told: {event}"


def lost_writes(events: list[Event]) -> list[Event]:
    """A listing holds the registrations of one fault, or with a fault of None, all."""
    lost = {}
    withdrawn = {it["name"]: it["start"] for it in of_kind(events, "withdrawal")}
    by_fault = {same[0]["fault"]: same for same in grouped(of_kind(events, "register"), "fault")}
    for listing in of_kind(events, "listing"):
        names = set(listing["names"])
        for fault, writes in by_fault.items():
            if listing["fault"] in (None, fault):
                lost.update({it["name"]: it for it in writes
                             if it["end"] < listing["start"] and it["name"] not in names
                             and withdrawn.get(it["name"], math.inf) > listing["end"]})
    return list(lost.values())


def violations(events: list[Event]) -> list[str]:
    return [*(f"an acknowledged write is lost: {event}" for event in lost_writes(events)),
            *check_generations(events), *check_locks(events), *check_pages(events), *check_waiters(events),
            *check_scripts(events), *check_tokens(events),
            *check_function(of_kind(events, "digest"), "revision", "digest"),
            *(event["what"] for event in of_kind(events, "alarm"))]


def longest_gap(times: Iterable[float], start: float, end: float) -> float:
    inside = sorted([start, end, *(time for time in times if start < time < end)])
    return max(second - first for first, second in itertools.pairwise(inside))
