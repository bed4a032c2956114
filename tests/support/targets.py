"""Targets for the agent: a tree like nvmet's configfs, and a stand-in for SPDK's RPC socket."""
import contextlib
import json
import shutil
import signal
import socket
import subprocess
import threading

from support import nvme
from support.cluster import BUILD, nqn, wait_for

AGENT = nqn("target")


class Nvmet:
    def __init__(self, directory):
        self.dir = directory / "nvmet"
        self.flags = ["--nvmet", self.dir]
        for name in ("hosts", "ports", "subsystems"):
            (self.dir / name).mkdir(parents=True)

    def export(self, name, traddr="192.0.2.50", any_host=False):
        home, port = self.dir / "subsystems" / name, self.dir / "ports" / traddr.rpartition(".")[2]
        (home / "allowed_hosts").mkdir(parents=True, exist_ok=True)
        (home / "attr_allow_any_host").write_text(f"{any_host:d}\n")
        if not port.exists():
            (port / "subsystems").mkdir(parents=True)
            for key, value in dict(trtype="tcp", adrfam="ipv4", traddr=traddr, trsvcid=4420).items():
                (port / f"addr_{key}").write_text(f"{value}\n")
        (port / "subsystems" / name).symlink_to(home)

    def withdraw(self, name):
        for link in self.dir.glob(f"ports/*/subsystems/{name}"):
            link.unlink()

    def stop(self):
        for port in self.dir.glob("ports/*"):
            shutil.rmtree(port)

    def start(self):
        pass

    close = start

    def hosts(self, name):
        return {it.name for it in (self.dir / "subsystems" / name / "allowed_hosts").iterdir()}

    def is_open(self, name):
        return (self.dir / "subsystems" / name / "attr_allow_any_host").read_text() == "1\n"

    def allow(self, name, host):
        (self.dir / "hosts" / host).mkdir(exist_ok=True)
        (self.dir / "subsystems" / name / "allowed_hosts" / host).symlink_to(self.dir / "hosts" / host)

    def revoke(self, name, host):
        (self.dir / "subsystems" / name / "allowed_hosts" / host).unlink()


class Spdk:
    """The four methods that the agent calls, with the answers that SPDK 24.09 gives."""

    def __init__(self, directory):
        self.path = directory / "spdk.sock"
        self.flags = ["--spdk", self.path]
        self.subsystems = {nvme.WELL_KNOWN: {"nqn": nvme.WELL_KNOWN, "subtype": "Discovery", "hosts": [],
                                             "listen_addresses": [], "allow_any_host": True}}
        self.lock = threading.Lock()
        self.start()

    def start(self):
        self.listener = socket.create_server(str(self.path), family=socket.AF_UNIX)
        threading.Thread(target=self.serve, args=[self.listener], daemon=True).start()

    def close(self):
        with contextlib.suppress(OSError):
            self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()
        self.path.unlink(missing_ok=True)

    def stop(self):
        self.close()
        for name in self.subsystems:
            self.withdraw(name)

    def serve(self, listener):
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as client, contextlib.suppress(OSError, ValueError), self.lock:
                    request = json.loads(client.recv(65536))
                    answer = self.answer(request["method"], **request.get("params", {}))
                    client.sendall(json.dumps({"jsonrpc": "2.0", "id": request["id"], **answer}).encode() + b"\n")

    def answer(self, method, nqn=None, host=None, allow_any_host=None):
        if method == "nvmf_get_subsystems":
            return {"result": list(self.subsystems.values())}
        if nqn not in self.subsystems:
            return {"error": {"code": -32602, "message": "Invalid parameters"}}
        if method == "nvmf_subsystem_allow_any_host":
            self.subsystems[nqn]["allow_any_host"] = allow_any_host
        elif method == "nvmf_subsystem_add_host" and host.startswith("nqn.") and host not in self.hosts(nqn):
            self.allow(nqn, host)
        elif method == "nvmf_subsystem_remove_host" and host in self.hosts(nqn):
            self.revoke(nqn, host)
        else:
            return {"error": {"code": -32603, "message": "Internal error"}}
        return {"result": True}

    def export(self, name, traddr="192.0.2.50", any_host=False):
        with self.lock:
            self.subsystems.setdefault(name, {"nqn": name, "subtype": "NVMe", "listen_addresses": [], "hosts": [],
                                              "allow_any_host": any_host})["listen_addresses"].append(
                {"trtype": "TCP", "adrfam": "IPv4", "traddr": traddr, "trsvcid": "4420"})

    def withdraw(self, name):
        self.subsystems[name]["listen_addresses"] = []

    def hosts(self, name):
        return {it["nqn"] for it in self.subsystems[name]["hosts"]}

    def is_open(self, name):
        return self.subsystems[name]["allow_any_host"]

    def allow(self, name, host):
        self.subsystems[name]["hosts"].append({"nqn": host})

    def revoke(self, name, host):
        self.subsystems[name]["hosts"] = [it for it in self.subsystems[name]["hosts"] if it["nqn"] != host]


class Agent:
    def __init__(self, directory, target, nodes, flags, name=AGENT):
        self.target, self.nodes, self.flags, self.name = target, nodes, flags, name
        self.dir, self.log_file, self.process = directory / "state", directory / "agent.log", None

    def arguments(self, *more):
        return [str(word) for word in (BUILD / "cdcctl", "agent", ",".join(node.ip for node in self.nodes),
                                       *self.target.flags, "--host-nqn", self.name, "--state-dir", self.dir,
                                       *self.flags, *more)]

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.arguments(), stdout=log, stderr=log)
        return self

    def run(self, *more):
        return subprocess.run(self.arguments(*more), capture_output=True, text=True, timeout=60)

    def end(self, number=signal.SIGKILL):
        if self.process:
            assert self.process.poll() is None, self.log()
            self.process.send_signal(number)
            assert self.process.wait(30) == (0 if number == signal.SIGTERM else -number)
        self.process = None
        return self

    def log(self):
        return self.log_file.read_text()

    def wait_said(self, text, times=1):
        wait_for(lambda: self.log().count(text) >= times, f"the agent to say '{text}'")
