"""
What the clients saw, and whether that keeps the promises. An event is a JSON object with its kind,
its node, and the start and end of the call on one steady clock. Failed calls are not events.
"""
import bisect
import itertools
from collections import defaultdict
from operator import itemgetter
from typing import Any, Iterable, Iterator

Event = dict[str, Any]
# The host's view is always this many neighbours on a ring of subsystems.
RING, WINDOW = 30, 11


def window(first: int) -> list[int]:
    return sorted((first + i) % RING for i in range(WINDOW))


def of_kind(events: Iterable[Event], *kinds: str) -> list[Event]:
    return [event for event in events if event["kind"] in kinds]


def grouped(events: Iterable[Event], key: str) -> Iterable[list[Event]]:
    groups = defaultdict(list)
    for event in events:
        groups[event[key]].append(event)
    return groups.values()


def check_order(events: list[Event], key: str, rising: str = "") -> Iterator[str]:
    """A call sees at least what any call saw that ended before it began; one of the rising kind, more."""
    ended = sorted(events, key=itemgetter("end"))
    ends = [event["end"] for event in ended]
    highest: list[Event] = []
    for event in ended:
        highest.append(max([*highest[-1:], event], key=itemgetter(key)))
    for event in events:
        before = bisect.bisect_left(ends, event["start"])
        if before and event[key] < highest[before - 1][key] + (event["kind"] == rising):
            yield f"{key} went backwards: {event} after {highest[before - 1]}"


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
    pages = of_kind(events, "page")
    whole = [window(first) for first in range(RING)]
    yield from (f"a partial or torn page: {page}" for page in pages if page["entries"] not in whole)
    yield from check_function(pages, "genctr", "entries")
    for from_one_node in grouped(pages, "node"):
        yield from check_order(from_one_node, "genctr")


def check_waiters(events: list[Event]) -> Iterator[str]:
    for event in of_kind(events, "waiter"):
        if event["has"] != event["due"]:
            yield f"a waiting host was not told: {event}"


def lost_writes(events: list[Event]) -> list[Event]:
    """A listing holds the registrations of one fault, or with a fault of None, all."""
    lost = {}
    by_fault = {same[0]["fault"]: same for same in grouped(of_kind(events, "register"), "fault")}
    for listing in of_kind(events, "listing"):
        names = set(listing["names"])
        for fault, writes in by_fault.items():
            if listing["fault"] in (None, fault):
                lost.update({it["name"]: it for it in writes
                             if it["end"] < listing["start"] and it["name"] not in names})
    return list(lost.values())


def violations(events: list[Event]) -> list[str]:
    return [*(f"an acknowledged write is lost: {event}" for event in lost_writes(events)),
            *check_generations(events), *check_locks(events), *check_pages(events), *check_waiters(events),
            *check_function(of_kind(events, "digest"), "revision", "digest"),
            *(event["what"] for event in of_kind(events, "alarm"))]


def longest_gap(times: Iterable[float], start: float, end: float) -> float:
    inside = sorted([start, end, *(time for time in times if start < time < end)])
    return max(second - first for first, second in itertools.pairwise(inside))
