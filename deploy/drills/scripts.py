"""Administrators' scripts: the real cdcctl, with all nodes as its endpoints, on links that lose answers."""
import contextlib
import itertools
import json
import random
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Iterator, NamedTuple

from drills.clients import Refused, Rest
from drills.lab import Lab, Node
from drills.lossy import Lossy
from drills.workload import GROUPS, Client, Crowd

LOSS = 0.25
REST_SECONDS = 0.25
# A script gives up on a frozen node long before cdcctl would.
PATIENCE_SECONDS = 15
TOKEN_SECONDS = 120
UNAVAILABLE = 3
# cdcctl promises these only from this feature level on.
LEVEL = 3


class Run(NamedTuple):
    start: float
    outcome: str  # done, refused or unknown
    output: str


class Scripts:
    def __init__(self, lab: Lab, crowd: Crowd, dice: random.Random) -> None:
        self.lab, self.crowd, self.dice, self.serial = lab, crowd, dice, itertools.count()
        self.plan_token = lab.dir / "plans.token"
        self.links = {node.name: Lossy((node.ip, 8010), self.loses, self.note_loss) for node in lab.nodes}

    @property
    def pins(self) -> str:
        """A node that is replaced has a new certificate."""
        return ";".join(re.findall(r"sha256//\S+", node.log.read_text(errors="replace"))[-1] for node in self.lab.nodes)

    def loses(self, sent: list[bytes]) -> bool:
        """In TLS 1.3 the request follows the client's second flight, with no answer in between."""
        return len(sent) == 2 and self.dice.random() < LOSS

    def note_loss(self) -> None:
        self.crowd.record("lost answer", "", time.monotonic())

    def start(self) -> None:
        first = self.lab.nodes[0]
        first.call("PUT", GROUPS + "renamed", {"zones": [{"name": "first", "members": []}]})
        self.plan_token.write_text(
            first.call("POST", "/v1/tokens", {"name": "plans", "role": "zoning", "zonegroups": ["plan-*"]})["token"])
        for client in (self.renamer, self.planner, self.revoker):
            self.crowd.keep_running(client)

    def turns(self) -> Iterator[tuple[Node, Node]]:
        """Two different nodes each time."""
        while True:
            one, other = self.dice.sample(self.lab.nodes, 2)
            if one.call("GET", "/v1/cluster")["feature_level"] < LEVEL:
                time.sleep(REST_SECONDS)
            else:
                yield one, other

    def ctl(self, first: Node, *words: object, stdin: str = "", scoped: bool = False) -> Run:
        nodes = [first, *(it for it in self.lab.nodes if it is not first)]
        start = time.monotonic()
        try:
            result = subprocess.run(
                [self.lab.equipment.cdcctl, "--nqns", "--pin", self.pins, "--token-file",
                 self.plan_token if scoped else self.lab.token,
                 *(f"--endpoint=https://{self.links[it.name].address}" for it in nodes), *map(str, words)],
                input=stdin, capture_output=True, text=True, timeout=PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            return Run(start, "unknown", "")
        if result.returncode == 0:
            return Run(start, "done", result.stdout)
        # An error that does not say that the outcome is unknown means that nothing has changed.
        unknown = result.returncode == UNAVAILABLE and "the outcome is not known" in result.stderr
        return Run(start, "unknown" if unknown else "refused", result.stderr)

    def renamer(self) -> Client:
        """A rename that is applied twice fails the second time, so is reported as refused."""
        for one, other in self.turns():
            start, group = time.monotonic(), other.call("GET", GROUPS + "renamed")
            name, value = group["zones"][0]["name"], f"r{next(self.serial)}"
            self.crowd.record("state", other.name, start, register="renamed", value=name,
                              generation=group["generation"])
            run = self.ctl(one, "zone", "rename", "renamed", name, value)
            self.crowd.record("script", one.name, run.start, register="renamed", value=value, outcome=run.outcome,
                              said=run.output)
            yield REST_SECONDS

    def apply_plan(self, node: Node) -> None:
        value = f"plan-{next(self.serial)}"
        plan = {"zonegroups": [{"name": "plan-order", "zones": [{"name": value, "members": []}]},
                               {"name": value, "zones": [{"name": "z", "members": []}]}]}
        run = self.ctl(node, "apply", "-", "--prune", "--activate", stdin=json.dumps(plan), scoped=True)
        self.crowd.record("script", node.name, run.start, register="plans", value=value, outcome=run.outcome,
                          said=run.output)

    def planner(self) -> Client:
        """Two plans at once, each of which prunes the other's ZoneGroup."""
        for one, other in self.turns():
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(self.apply_plan, (one, other)))
            start = time.monotonic()
            active = {it["name"]: it["generation"] for it in one.call("GET", "/v1/zoning/active")["items"]
                      if it["name"].startswith("plan-")}
            if active:
                self.crowd.record("state", one.name, start, register="plans", generation=active.pop("plan-order", 0),
                                  value=" and ".join(sorted(active)))
            yield REST_SECONDS

    def use_token(self, node: Node, name: str, secret: str) -> None:
        rest = Rest(node.ip, 8010, node.certificate)
        rest.headers = {"Authorization": f"Bearer {secret}"}
        calls: list[tuple[str, str, object]] = [("GET", "/v1/settings", None),
                                                ("PUT", GROUPS + "by-token", {"zones": []})]
        call = self.dice.choice(calls)
        start = time.monotonic()
        with contextlib.closing(rest):
            try:
                rest.call(*call)
                self.crowd.record("token use", node.name, start, token=name, accepted=True)
            except Refused as refusal:
                if refusal.status == HTTPStatus.UNAUTHORIZED:
                    self.crowd.record("token use", node.name, start, token=name, accepted=False)

    def revoker(self) -> Client:
        for one, other in self.turns():
            name = f"t{next(self.serial)}"
            made = self.ctl(one, "token", "add", name, "zoning", f"ttl_seconds={TOKEN_SECONDS}")
            if made.outcome == "done":
                self.crowd.record("token", one.name, made.start, token=name, lasts_until=made.start + TOKEN_SECONDS)
                self.use_token(other, name, made.output.strip())
                revoked = self.ctl(one, "token", "revoke", name)
                self.crowd.record("revocation", one.name, revoked.start, token=name, outcome=revoked.outcome)
                self.use_token(other, name, made.output.strip())
            yield REST_SECONDS
