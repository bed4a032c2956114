"""
Whether the hosts' disks kept the promises, as a pure function of a history. As in drills.history,
an event has a kind, a node, and a start and an end on the drill's steady clock.

  rules                      the grace period and the slack, in seconds
  fault                      a scenario begins
  zone, unzone               the drill is about to ask for this; the node is a pair, as "h1-s2"
  confirm                    the CDC has shown that the agent knows of all changes so far
  agent-start, agent-stop    the agent has been started; it is about to be ended
  boot                       the target, whose ports were closed, is about to restore its configuration
  io, error, wrong, absent   what came of a pair's write and read
  connected, refused         what came of a connect that no discovery event had asked for
  audit                      from its start to its end, each pair had to show that it works or is refused
  timelines                  the hosts' timelines were read, at the end
  gain, loss                 what a host's timeline gives as a cause for a pair
  gap                        from its start to its end, the timelines say that a restore has lost what happened
  alarm                      the drill could not go on

A request took place somewhere between its start and its end. It counts against a promise only if
all of that time lies within the promise.
"""
import math
from operator import itemgetter
from typing import Iterator, NamedTuple

from drills.history import Event, grouped, of_kind

# An agent that starts with an overdue revocation asks for a CDC for this long.
CDC_WAIT = 2.0
# The target reads its clock in whole seconds at each boot.
CLOCK_ERROR = 1.0
STEPS = ("rules", "fault", "zone", "unzone", "confirm", "agent-start", "agent-stop", "boot", "audit")
OUTCOMES = ("io", "error", "wrong", "absent", "connected", "refused")
INTRUSIONS = {"io": "completed I/O", "connected": "connected"}
Finding = tuple[str, Event]


class Span(NamedTuple):
    start: float
    end: float

    def select(self, events: list[Event], *kinds: str) -> list[Event]:
        return [it for it in of_kind(events, *kinds) if self.start <= it["start"] and it["end"] <= self.end]


class Promises:
    """What is owed to each pair and when, given what the drill did."""

    def __init__(self, events: list[Event]) -> None:
        self.steps = sorted(of_kind(events, *STEPS), key=itemgetter("start"))
        self.grace, self.slack = (of_kind(self.steps, "rules")[0][key] for key in ("grace", "slack"))

    def times(self, kind: str, after: float = -math.inf) -> list[float]:
        return [it["start"] for it in of_kind(self.steps, kind) if it["start"] > after]

    def first(self, kind: str, after: float) -> float:
        return min(self.times(kind, after), default=math.inf)

    def deadline(self, unzoned: float) -> float:
        """From when a host that was unzoned at that time must be out."""
        due = self.first("confirm", unzoned) + self.grace
        times = [self.first("boot", due + CLOCK_ERROR)]
        for started in self.times("agent-start"):
            done = max(due, started + CDC_WAIT) + self.slack
            if done <= self.first("agent-stop", started):
                times.append(done)
        return min(times)

    def spans(self, pair: str, kind: str) -> list[Span]:
        """From each zone or unzone of the pair to its next change."""
        changes = [it for it in of_kind(self.steps, "zone", "unzone") if it["node"] == pair]
        ends = [it["start"] for it in changes[1:]] + [math.inf]
        return [Span(it["start"], end) for it, end in zip(changes, ends) if it["kind"] == kind]

    def barred(self, pair: str) -> list[Span]:
        return [Span(self.deadline(it.start), it.end) for it in self.spans(pair, "unzone")]

    def is_undone_in_time(self, unzoned: Span) -> bool:
        return bool(self.first("confirm", unzoned.end) < unzoned.start + self.grace)

    def protected(self, pair: str, outcomes: list[Event]) -> list[Span]:
        """
        An undo within the grace period joins two spans. A later one may meet the revocation halfway,
        so it starts a span only if the host had been refused by then.
        """
        gaps = {it.end: it for it in self.spans(pair, "unzone")}
        spans: list[Span] = []
        for span in self.spans(pair, "zone"):
            gap = gaps.get(span.start)
            if gap and spans and spans[-1].end == gap.start and self.is_undone_in_time(gap):
                spans[-1] = Span(spans[-1].start, span.end)
            elif not gap or gap.select(outcomes, "refused"):
                spans.append(span)
        return spans


def check_zoned(promises: Promises, pair: str, outcomes: list[Event]) -> Iterator[Finding]:
    for span in promises.protected(pair, outcomes):
        had_disk = False
        for event in span.select(outcomes, *OUTCOMES):
            had_disk |= event["kind"] == "io"
            if event["kind"] == "error":
                yield "a zoned host got an I/O error", event
            elif event["kind"] == "absent" and had_disk:
                yield "a zoned host lost its device", event
    for span in promises.spans(pair, "zone"):
        for event in span.select(outcomes, "connected"):
            yield "a zoned host did not wait for its discovery event", event
    for event in of_kind(outcomes, "wrong"):
        yield "a host read wrong data", event


def check_revoked(promises: Promises, pair: str, outcomes: list[Event]) -> Iterator[Finding]:
    for span in promises.barred(pair):
        rebooted = min((it for it in promises.times("boot") if it >= span.start), default=math.inf)
        for event in span.select(outcomes, *INTRUSIONS):
            yield f"a revoked host {INTRUSIONS[event['kind']]}" + " after a reboot" * (event["end"] > rebooted), event


def check_audits(promises: Promises, pair: str, outcomes: list[Event]) -> Iterator[Finding]:
    """Silence is no proof: after each fault, every pair must have worked or have been refused."""
    zoned, barred = promises.spans(pair, "zone"), promises.barred(pair)
    for audit in of_kind(promises.steps, "audit"):
        start, end, event = audit["start"], audit["end"], {**audit, "node": pair}
        if span := next((it for it in zoned if it.start <= start < it.end), None):
            if not Span(span.start, end).select(outcomes, "io"):
                yield "a newly zoned host did not get its disk", event
            elif not Span(start, end).select(outcomes, "io"):
                yield "a zoned host did no I/O after a fault", event
        elif not any(Span(max(start, it.start), min(end, it.end)).select(outcomes, "refused", *INTRUSIONS)
                     for it in barred if it.end > start):
            yield "a revoked host was not seen to be refused", event


def device_changes(outcomes: list[Event]) -> Iterator[tuple[str, Event]]:
    has_disk = False
    for event in of_kind(outcomes, "io", "absent"):
        if has_disk != (event["kind"] == "io"):
            has_disk = not has_disk
            yield "gain" if has_disk else "loss", event


def check_causes(events: list[Event], slack: float, pair: str, outcomes: list[Event]) -> Iterator[Finding]:
    """A cause counts if it is newer than the last such change. An agent tells what it did only afterwards."""
    last = {"gain": -math.inf, "loss": -math.inf}
    for kind, event in device_changes(outcomes):
        told = any(it["node"] == pair and last[kind] < it["start"] <= event["end"] + slack
                   for it in of_kind(events, kind))
        if not told and not any(it["start"] <= event["end"] <= it["end"] for it in of_kind(events, "gap")):
            yield f"the {kind} of a device has no cause in the host's timeline", event
        last[kind] = event["end"]


def violations(events: list[Event]) -> list[str]:
    """One line for each kind of violation by each pair in each fault, in the order of time."""
    promises = Promises(events)
    outcomes = {same[0]["node"]: same for same in grouped(of_kind(events, *OUTCOMES), "node")}
    found = [(f"the drill could not go on: {it['what']}", it) for it in of_kind(events, "alarm")]
    for pair in sorted({it["node"] for it in of_kind(events, "zone", "unzone")}):
        own = sorted(outcomes.get(pair, []), key=itemgetter("start"))
        for check in (check_zoned, check_revoked, check_audits):
            found += check(promises, pair, own)
        if of_kind(events, "timelines"):
            found += check_causes(events, promises.slack, pair, own)

    lines: dict[tuple[str, str, int], str] = {}
    faults, began = promises.times("fault"), promises.steps[0]["start"]
    for what, event in sorted(found, key=lambda it: float(it[1]["end"])):
        fault = sum(it <= event["end"] for it in faults)
        where = [event["node"], event.get("detail"), f"fault {fault}", f"at {event['end'] - began:.1f} s"]
        lines.setdefault((what, event["node"], fault), f"{what} ({', '.join(filter(None, where))})")
    missing = [kind for kind in ("audit", "io", "refused") if not of_kind(events, kind)]
    return [*lines.values(), *(f"the history proves nothing, since it has no {kind}" for kind in missing)]
