"""The command line of deploy/drill, and its report."""
import argparse
import itertools
import os
import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

from drills import command, etcd, history
from drills.clients import Stuck
from drills.command import Report
from drills.fault import Fault
from drills.lab import Equipment, Lab, build_network
from drills.scenarios import NEED_DISKS, NEED_UPGRADE, SCENARIOS
from drills.scripts import Scripts
from drills.workload import Workload

ROW = "{:>5}  {:<16} {:<14} {:>12} {:>11} {:>11} {:>11}  {:<7}  {}"
FIGURES = {"write_gap_ms": "write gap", "read_gap_ms": "read gap", "recovery_ms": "recovery"}
# without.c turns them off. Each has the scenario that shows its lack.
CURES = {"sync": "power-cut", "checksums": "flipped-bit", "deadline": "hung-disk", "old-copy": "rollback"}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "deploy/drill", formatter_class=argparse.RawDescriptionHelpFormatter,
        description="Builds a cluster in network namespaces, breaks it under load, and checks what its\n"
                    "clients saw. Needs root. Exits with 1 if a promise was broken.\n"
                    "For the drill with a Linux target and hosts, see: deploy/drill fabric --help",
        epilog="scenarios:\n" + "\n".join(f"  {name:<21} {it.__doc__}" for name, it in SCENARIOS.items()))
    command.add_arguments(parser)
    parser.add_argument("--nodes", type=int, choices=(3, 5), default=3, help="default: 3")
    parser.add_argument("--without", choices=CURES, metavar="CURE", help="run a build that lacks one of: "
                        + ", ".join(f"{cure} (see {scenario})" for cure, scenario in CURES.items()))
    parser.add_argument("--against-etcd", action="store_true", help="repeat the leader kills on etcd")
    arguments = command.parse_arguments(parser, SCENARIOS)
    if arguments.against_etcd and "leader-kill" not in arguments.scenarios[:arguments.faults]:
        parser.error("--against-etcd needs the scenario leader-kill")
    return arguments


def inject(workload: Workload, name: str, dice: random.Random) -> Report:
    nodes, skip = workload.lab.nodes, len(workload.events)
    workload.fault += 1
    workload.wait_for_write([node.name for node in nodes])
    time.sleep(dice.random() * 0.3)
    fault = Fault(workload, dice)
    start = repaired = end = time.monotonic()
    try:
        SCENARIOS[name](fault)
        repaired = time.monotonic()
        for node in nodes:
            node.wait_ready()
        workload.wait_for_write([node.name for node in nodes])
        end = time.monotonic()
        workload.audit(workload.fault)
    except (Stuck, OSError) as error:
        end = max(end, time.monotonic())
        workload.alarm(f"{name}: {error}")
    for node in nodes:
        if node.has_died():
            workload.alarm(f"{node.name} ended by itself: {node.last_words()}")

    events = workload.events[skip:]

    def gap_ms(kind: str, among: list[str]) -> int:
        return round(1000 * history.longest_gap(
            (it["end"] for it in history.of_kind(events, kind) if it["node"] in among), start, end))

    # The first pages of this fault show what was offered before it.
    broken = history.violations(history.of_kind(workload.events[max(skip - 5000, 0):skip], "offer") + events)
    return {"fault": workload.fault, "scenario": name, "victims": [node.name for node in fault.cut_off],
            "write_gap_ms": gap_ms("put", [node.name for node in nodes]),
            "read_gap_ms": max((gap_ms("page", [it.name]) for it in nodes if it not in fault.silenced),
                               default=None),
            "recovery_ms": round(1000 * (end - repaired)), "lost_writes": len(history.lost_writes(events)),
            "verdict": "FAIL" if broken else "pass", "note": fault.note}


def run_faults(arguments: argparse.Namespace, workload: Workload, dice: random.Random) -> list[Report]:
    rows: list[Report] = []
    progress = sys.stderr if arguments.json else sys.stdout
    print(ROW.format("FAULT", "SCENARIO", "VICTIMS", "WRITE GAP ms", "READ GAP ms", "RECOVERY ms",
                     "LOST WRITES", "VERDICT", "NOTE"), file=progress)
    lab, names = workload.lab, itertools.cycle(arguments.scenarios)
    while len(rows) < arguments.faults and all(row["verdict"] == "pass" for row in rows):
        if lab.is_mixed() and len(rows) > arguments.faults // 4:
            lab.upgrade_all()
        name = next(it for it in names if not (lab.is_mixed() and it in NEED_UPGRADE))
        rows.append(inject(workload, name, dice))
        cells = {**rows[-1], "victims": ",".join(rows[-1]["victims"]) or None}.values()
        print(ROW.format(*("-" if cell is None else cell for cell in cells)), file=progress, flush=True)
    if rows[-1]["verdict"] == "pass":
        workload.audit(None)
    return rows


def summarise(rows: list[Report]) -> Report:
    def spread(values: list[int | None]) -> Report | None:
        known = [value for value in values if value is not None]
        return {"median": round(statistics.median(known)), "max": max(known)} if known else None

    return {same[0]["scenario"]: {"faults": len(same), **{key: spread([row.get(key) for row in same])
                                                          for key in FIGURES}}
            for same in history.grouped(rows, "scenario")}


def find_last_release(arguments: argparse.Namespace) -> Path | None:
    if "last-release" not in arguments.scenarios:
        return None
    if built := command.build_last_release():
        return built / "cdcd"
    if not arguments.all:
        sys.exit("deploy/drill: the scenario last-release needs a build of it")
    print("Skipping the scenario last-release.", file=sys.stderr)
    arguments.scenarios.remove("last-release")
    return None


def equip(arguments: argparse.Namespace) -> Equipment:
    build, program = Path(os.environ["CDCD_BUILD"]), "cdcd"
    if arguments.without:
        program, os.environ["CDCD_WITHOUT"] = "deploy/drills/cdcd-without", arguments.without
        subprocess.run(["make", "-s", "-C", build, program], stdout=sys.stderr, check=True)
    return Equipment(arguments.nodes, build / program, find_last_release(arguments),
                     any(it in NEED_DISKS for it in arguments.scenarios), "clock-step" in arguments.scenarios)


def drill(arguments: argparse.Namespace, directory: Path) -> Report:
    dice = random.Random(arguments.seed)
    build_network(arguments.nodes)
    lab = Lab(directory, equip(arguments))
    workload, rows = Workload(lab), []
    try:
        lab.start()
        workload.start()
        Scripts(lab, workload, random.Random(arguments.seed)).start()
        if arguments.without == "sync":
            lab.sync_disks()  # or the first power cut would leave no cluster to check
        rows = run_faults(arguments, workload, dice)
    except (Stuck, OSError) as error:
        workload.alarm(str(error))
    finally:
        workload.closed.set()
        lab.close()
    events = workload.events[:]
    command.keep(arguments.keep, events, directory)
    peer = [{"scenario": "etcd leader-kill", "write_gap_ms": round(1000 * gap)} for gap in (
        etcd.write_gaps(directory / "etcd", sum(row["scenario"] == "leader-kill" for row in rows), dice)
        if arguments.against_etcd else [])]
    return {"seed": arguments.seed, "faults": rows, "summary": summarise(rows + peer), **judge(events)}


def judge(events: list[history.Event]) -> Report:
    broken = history.violations(events)
    return {"events": {same[0]["kind"]: len(same) for same in history.grouped(events, "kind")},
            "violations": broken[:20], "verdict": "FAIL" if broken else "pass"}


def print_figures(report: Report) -> None:
    def span(figures: Report | None) -> str:
        return f"median {figures['median']}, at most {figures['max']} ms" if figures else "none measured"

    for name, row in report.get("summary", {}).items():
        print(f"{name} ({row['faults']}):",
              "; ".join(f"{label} {span(row[key])}" for key, label in FIGURES.items()))
    print("Checked:", ", ".join(f"{count} {kind}" for kind, count in report["events"].items()))


if __name__ == "__main__":
    sys.exit(command.run(parse_arguments(), drill, judge, print_figures))
