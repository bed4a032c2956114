"""What the command lines of the drills have in common."""
import argparse
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, Callable, Collection

from drills.history import Event

Report = dict[str, Any]
DEPLOY = Path(__file__).resolve().parents[1]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenarios", nargs="*", metavar="SCENARIO", help="default: all")
    parser.add_argument("--faults", type=int, metavar="N", help="in all (default: one for each scenario)")
    parser.add_argument("--seed", type=int, default=random.randrange(10 ** 6), help="for victims and delays")
    parser.add_argument("--json", action="store_true", help="print the report as JSON")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="save the history and the logs")
    parser.add_argument("--check", type=Path, metavar="FILE", help="only check a saved history")


def parse_arguments(parser: argparse.ArgumentParser, scenarios: Collection[str]) -> argparse.Namespace:
    arguments = parser.parse_args()
    arguments.all = not arguments.scenarios
    arguments.scenarios = arguments.scenarios or list(scenarios)
    if unknown := set(arguments.scenarios) - set(scenarios):
        parser.error(f"unknown scenario {unknown.pop()}; choose from {', '.join(scenarios)}")
    if arguments.faults is None:
        arguments.faults = len(arguments.scenarios)
    if not 1 <= arguments.faults <= 1000:
        parser.error("--faults must be from 1 to 1000")
    return arguments


def build_last_release() -> Path | None:
    """The folder with its programs, unless this tree has no history that holds it."""
    built = subprocess.run(DEPLOY / "build-last-release", stdout=subprocess.PIPE, text=True)
    return Path(built.stdout.strip()) if built.returncode == 0 else None


def keep(to: Path | None, events: list[Event], directory: Path) -> None:
    if to:
        to.mkdir(parents=True, exist_ok=True)
        (to / "history.jsonl").write_text("".join(json.dumps(it) + "\n" for it in events))
        for log in directory.glob("*.log"):
            shutil.copy(log, to)


def run(arguments: argparse.Namespace, drill: Callable[[argparse.Namespace, Path], Report],
        judge: Callable[[list[Event]], Report], print_figures: Callable[[Report], None]) -> int:
    """Runs the drill or checks a saved history, prints the report, and returns the exit status."""
    if arguments.check:
        try:
            report = judge([json.loads(line) for line in arguments.check.read_text().splitlines()])
        except (OSError, ValueError, LookupError, TypeError) as error:
            sys.exit(f"deploy/drill: {arguments.check} is not a history: {error!r}")
    elif os.getpid() != 1:
        sys.exit("Start this through deploy/drill, which keeps it apart from the machine's network.")
    else:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: sys.exit(130))
        with tempfile.TemporaryDirectory(prefix="cdcd-drill.", dir="/var/tmp") as directory:
            report = drill(arguments, Path(directory))
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        print()
        print_figures(report)
        print(*report["violations"], f"Verdict: {report['verdict']}"
              + (f" (seed {report['seed']})" if "seed" in report else ""), sep="\n")
    return int(report["verdict"] != "pass")
