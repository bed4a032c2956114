"""The command line of deploy/drill fabric, and its report."""
import argparse
import collections
import itertools
import os
import random
import subprocess
import sys
import time
from pathlib import Path
from typing import Iterator

from drills import command
from drills.clients import Stuck
from drills.command import Report
from drills.fabric import verdict
from drills.fabric.fabric import Fabric
from drills.fabric.scenarios import SCENARIOS
from drills.fabric.target import CURES, Agent
from drills.history import Event, of_kind
from drills.lab import Equipment, Lab, build_network

ROW = "{:>5}  {:<19} {:>7} {:>7} {:>6} {:>7}  {:<7}  {}"
NODES, PROBE = 3, "deploy/drills/fabric/probe"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "deploy/drill fabric", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Boots a Linux target and two Linux hosts beside a cluster, breaks them, and checks what\n"
                    "the hosts saw at their disks. Needs root. Exits with 1 if a promise was broken.",
        epilog="\n".join(["scenarios:", *(f"  {name:<21} {it.__doc__}" for name, it in SCENARIOS.items()),
                          "\nwithout the cure:", *(f"  {name:<21} {it}" for name, it in CURES.items())]))
    command.add_arguments(parser)
    parser.add_argument("--without", choices=CURES, metavar="CURE", help="turn one off, to see the drill fail")
    parser.add_argument("--last-release", action="store_true", help="run its cdcd and cdcctl")
    parser.add_argument("--keep-going", action="store_true", help="go on after a fault that broke a promise")
    parser.add_argument("--grace", type=int, default=3, metavar="SECONDS", help="the agent's (default: 3)")
    parser.add_argument("--slack", type=int, default=3, metavar="SECONDS",
                        help="how much longer a revocation may take (default: 3)")
    arguments = command.parse_arguments(parser, SCENARIOS)
    if not (1 <= arguments.grace <= 60 and 1 <= arguments.slack <= 60):
        parser.error("--grace and --slack must be from 1 to 60")
    return arguments


def schedule(arguments: argparse.Namespace, dice: random.Random) -> Iterator[str]:
    """Scenarios that were named keep their order. Otherwise each round has all, in a new order."""
    names = arguments.scenarios
    while True:
        yield from dice.sample(names, len(names)) if arguments.all else names


def count(events: list[Event]) -> Report:
    return {key: len(of_kind(events, kind))
            for key, kind in (("reboots", "reboot"), ("ios", "io"), ("refused_connects", "refused"))}


def inject(fabric: Fabric, name: str) -> Report:
    known = len(verdict.violations(fabric.events[:]))
    skip, start, fabric.notes = len(fabric.events), fabric.mark("fault", scenario=name), []
    try:
        if known:
            fabric.return_lost_disks()
        fabric.make_room()
        SCENARIOS[name](fabric)
        fabric.repair()
    except (Stuck, OSError) as error:
        fabric.alarm(f"{name}: {error}")
    for node in fabric.lab.nodes:
        if node.has_died():
            fabric.alarm(f"{node.name} ended by itself: {node.last_words()}")
    return {"scenario": name, "seconds": round(time.monotonic() - start, 1), **count(fabric.events[skip:]),
            "verdict": "FAIL" if len(verdict.violations(fabric.events[:])) > known else "pass",
            "note": ", ".join(fabric.notes)}


def run_faults(arguments: argparse.Namespace, fabric: Fabric) -> list[Report]:
    rows: list[Report] = []
    progress = sys.stderr if arguments.json else sys.stdout
    print(ROW.format("FAULT", "SCENARIO", "SECONDS", "REBOOTS", "I/OS", "REFUSED", "VERDICT", "NOTE"), file=progress)
    for name in itertools.islice(schedule(arguments, fabric.dice), arguments.faults):
        rows.append({"fault": len(rows) + 1, **inject(fabric, name)})
        print(ROW.format(*rows[-1].values()), file=progress, flush=True)
        if of_kind(fabric.events, "alarm") or (rows[-1]["verdict"] != "pass" and not arguments.keep_going):
            break
    return rows


def assemble(arguments: argparse.Namespace, directory: Path) -> Fabric:
    build = programs = Path(os.environ["CDCD_BUILD"])
    subprocess.run(["make", "-s", "-C", build, PROBE], stdout=sys.stderr, check=True)
    if arguments.last_release:
        programs = command.build_last_release() or sys.exit("deploy/drill: --last-release needs a build of it")
    build_network(NODES)
    lab = Lab(directory, Equipment(NODES, programs / "cdcd", None, own_disks=False, own_clocks=False))
    cdcctl = programs / ("cdcctl" if arguments.last_release else "cdcctl/cdcctl")
    agent = Agent(cdcctl, [it.ip for it in lab.nodes], arguments.grace, not arguments.last_release,
                  arguments.without)
    return Fabric(lab, agent, build / PROBE, arguments.slack, random.Random(arguments.seed))


def drill(arguments: argparse.Namespace, directory: Path) -> Report:
    fabric, rows = assemble(arguments, directory), []
    try:
        fabric.start()
        rows = run_faults(arguments, fabric)
        if not arguments.last_release and not of_kind(fabric.events, "alarm"):
            fabric.read_timelines()
    except (Stuck, OSError) as error:
        fabric.alarm(str(error))
    finally:
        fabric.close()
    events = fabric.events[:]
    command.keep(arguments.keep, events, directory)
    return {"seed": arguments.seed, "faults": rows, **judge(events)}


def judge(events: list[Event]) -> Report:
    broken = verdict.violations(events)
    return {**count(events), "events": collections.Counter(it["kind"] for it in events),
            "violations": broken[:50], "verdict": "FAIL" if broken else "pass"}


def print_figures(report: Report) -> None:
    print(f"Checked: {report['ios']} I/Os and {report['refused_connects']} refused connects, "
          f"over {report['reboots']} reboots of the target")


if __name__ == "__main__":
    sys.exit(command.run(parse_arguments(), drill, judge, print_figures))
