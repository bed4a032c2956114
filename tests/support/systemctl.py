"""A stand-in for systemctl on a machine without systemd. It runs what the installed units say."""
import contextlib
import os
import re
import select
import shlex
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

verb, *names = [it for it in sys.argv[1:] if not it.startswith("-")]
name = names[0].removesuffix(".service") if names else ""
pid_file, enabled = Path(f"/run/{name}.pid"), Path(f"/run/{name}.enabled")


def is_running():
    """A process shows as a zombie before its other threads have let go of its files."""
    with contextlib.suppress(OSError):
        status = Path(f"/proc/{pid_file.read_text()}/status").read_text()
        return "(zombie)" not in status or "Threads:\t1\n" not in status


def start():
    template, at, instance = name.partition("@")
    text = next(Path("/").glob(f"lib/systemd/system/{template}{at}.service"),
                Path(f"/usr/local/lib/systemd/system/{template}{at}.service")).read_text()
    unit = dict(re.findall(r"^(\w+)=-?(.*)", text.replace("%i", instance).replace("%%", "%"), re.M))
    state, file = f"/var/lib/{unit['StateDirectory']}", Path(unit["EnvironmentFile"])
    subprocess.run(["install", "-d", "-m", "700", "-o", unit["User"], state], check=True)
    variables = dict(it.split("=", 1) for it in shlex.split(
        unit.get("Environment", "") + "\n" + (file.read_text() if file.exists() else "")))
    words = [part for word in shlex.split(unit["ExecStart"])
             for part in (variables.get(word[1:], "").split() if word.startswith("$") else [word])]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ready, open(f"/run/{name}.log", "a") as log:
        ready.bind("\0notify")
        stream = os.fstat(log.fileno())
        child = subprocess.Popen(
            ["setpriv", "--no-new-privs", "--reuid", unit["User"], "--regid", unit["User"], "--clear-groups", *words],
            stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
            env={"PATH": os.environ["PATH"], **variables, "NOTIFY_SOCKET": "@notify", "STATE_DIRECTORY": state,
                 "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"})
        if unit["Type"] == "oneshot":
            sys.exit(child.wait())
        pid_file.write_text(str(child.pid))
        with open(os.environ["PIDS"], "a") as all_pids:
            print(child.pid, file=all_pids)
        while not select.select([ready], [], [], 0.1)[0]:
            if child.poll() is not None:
                sys.exit(Path(log.name).read_text()[-1000:])
        assert ready.recv(100) == b"READY=1"


if verb == "show":
    print(f"LoadState=loaded\nActiveState={'active' if is_running() else 'inactive'}")
if verb == "is-enabled":
    print("enabled" if enabled.exists() else "disabled")
    sys.exit(not enabled.exists())
if verb == "enable":
    enabled.touch()
if verb == "restart" and is_running():
    os.kill(int(pid_file.read_text()), signal.SIGTERM)
    while is_running():
        time.sleep(0.02)
if (verb in ("start", "restart") or "--now" in sys.argv) and not is_running():
    start()
