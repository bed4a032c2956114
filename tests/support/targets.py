"""Targets for the agent: a tree like nvmet's configfs, and a stand-in for SPDK's RPC socket."""
import contextlib
import copy
import json
import shutil
import signal
import socket
import subprocess
import threading

from support import nvme
from support.cluster import CDCCTL, nqn, wait_for

AGENT = nqn("target")


class Nvmet:
    def __init__(self, directory):
        self.dir = directory / "nvmet"
        self.flags = ["--nvmet", self.dir]
        for name in ("hosts", "ports", "subsystems"):
            (self.dir / name).mkdir(parents=True)

    def export(self, name, traddr="192.0.2.50", any_host=False, link=None, trtype="tcp"):
        home, port = self.dir / "subsystems" / name, self.dir / "ports" / traddr.rpartition(".")[2]
        (home / "allowed_hosts").mkdir(parents=True, exist_ok=True)
        (home / "attr_allow_any_host").write_text(f"{any_host:d}\n")
        if not port.exists():
            (port / "subsystems").mkdir(parents=True)
            family = "ipv6" if ":" in traddr else "ipv4"
            for key, value in dict(trtype=trtype, adrfam=family, traddr=traddr, trsvcid=4420).items():
                (port / f"addr_{key}").write_text(f"{value}\n")
        (port / "subsystems" / (link or name)).symlink_to(home)

    def withdraw(self, name):
        for link in self.dir.glob(f"ports/*/subsystems/{name}"):
            link.unlink()

    def stop(self):
        for port in self.dir.glob("ports/*"):
            shutil.rmtree(port)

    def start(self):
        pass

    close = start

    def save(self):
        shutil.copytree(self.dir, self.dir.with_name("saved"), symlinks=True)

    def restart(self):
        """With the configuration that was saved."""
        new = shutil.copytree(self.dir.with_name("saved"), self.dir.with_name("new"), symlinks=True)
        self.dir.rename(self.dir.with_name("old"))
        new.rename(self.dir)
        shutil.rmtree(self.dir.with_name("old"))

    def hosts(self, name):
        """A link may go while they are listed."""
        found = set()
        for link in (self.dir / "subsystems" / name / "allowed_hosts").iterdir():
            with contextlib.suppress(FileNotFoundError):
                found.add(link.readlink().name)
        return found

    def is_open(self, name):
        return (self.dir / "subsystems" / name / "attr_allow_any_host").read_text() != "0\n"

    def set_keys(self, name, host, key):
        (self.dir / "hosts" / host).mkdir(exist_ok=True)
        for field in ("dhchap_ctrl_key", "dhchap_key"):
            (self.dir / "hosts" / host / field).write_text(f"{key}\n")

    def keys(self, name, host):
        """The values of its two keys."""
        return [it.read_text().strip() for it in (self.dir / "hosts" / host).glob("dhchap_*key")]

    def allow(self, name, host, key=None, link=None):
        (self.dir / "hosts" / host).mkdir(exist_ok=True)
        if key:
            self.set_keys(name, host, key)
        (self.dir / "subsystems" / name / "allowed_hosts" / (link or host)).symlink_to(self.dir / "hosts" / host)

    def revoke(self, name, host):
        (self.dir / "subsystems" / name / "allowed_hosts" / host).unlink()


class Spdk:
    """The methods that the agent calls, with the answers that SPDK 24.09 gives."""

    def __init__(self, directory):
        self.path = directory / "spdk.sock"
        self.flags = ["--spdk", self.path]
        self.subsystems = {nvme.WELL_KNOWN: {"nqn": nvme.WELL_KNOWN, "subtype": "Discovery", "hosts": [],
                                             "listen_addresses": [], "allow_any_host": True}}
        self.keyring, self.added = {}, []
        self.lock = threading.RLock()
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

    def save(self):
        self.saved = copy.deepcopy((self.subsystems, self.keyring))

    def restart(self):
        """With the configuration that was saved."""
        self.close()
        with self.lock:
            self.subsystems, self.keyring = copy.deepcopy(self.saved)
        self.start()

    def serve(self, listener):
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as client, contextlib.suppress(OSError, ValueError), self.lock:
                    request = json.loads(client.recv(65536))
                    answer = self.answer(request["method"], **request.get("params", {}))
                    client.sendall(json.dumps({"jsonrpc": "2.0", "id": request["id"], **answer}).encode() + b"\n")

    def list_subsystems(self):
        """It shows neither a PSK nor that a listener is secure."""
        def without(field, items):
            return [{key: value for key, value in it.items() if key != field} for it in items]

        return [{**it, "hosts": without("psk", it["hosts"]),
                 "listen_addresses": without("secure_channel", it["listen_addresses"])}
                for it in self.subsystems.values()]

    def config(self, part):
        if part == "keyring":
            yield from (("keyring_file_add_key", {"name": name, "path": path}) for name, path in self.keyring.items())
        for name, subsystem in self.subsystems.items() if part == "nvmf" else ():
            for it in subsystem["hosts"]:
                yield "nvmf_subsystem_add_host", {**it, "nqn": name, "host": it["nqn"]}
            for it in map(dict, subsystem["listen_addresses"]):
                yield "nvmf_subsystem_add_listener", {"nqn": name, "secure_channel": it.pop("secure_channel"),
                                                      "listen_address": it}

    def answer(self, method, nqn=None, host=None, allow_any_host=None, name=None, path=None, **keys):
        if method == "nvmf_get_subsystems":
            return {"result": self.list_subsystems()}
        if method == "framework_get_config":
            return {"result": [{"method": it, "params": params} for it, params in self.config(name)]}
        if method == "keyring_file_add_key":
            if name in self.keyring:
                return {"error": {"code": -17, "message": "File exists"}}
            self.keyring[name] = path
        elif nqn not in self.subsystems or keys.get("dhchap_key", nqn) not in (nqn, *self.keyring):
            return {"error": {"code": -32602, "message": "Invalid parameters"}}
        elif method == "nvmf_subsystem_allow_any_host":
            self.subsystems[nqn]["allow_any_host"] = allow_any_host
        elif (method == "nvmf_subsystem_add_host" and host.startswith("nqn.") and host not in self.hosts(nqn)
              and set(keys.values()) <= set(self.keyring)):
            self.subsystems[nqn]["hosts"].append({"nqn": host, **keys})
            self.added.append({"nqn": host, **keys})
        elif method == "nvmf_subsystem_remove_host" and host in self.hosts(nqn):
            self.revoke(nqn, host)
        else:
            return {"error": {"code": -32603, "message": "Internal error"}}
        return {"result": True}

    def export(self, name, traddr="192.0.2.50", any_host=False, secure=False):
        with self.lock:
            self.subsystems.setdefault(name, {"nqn": name, "subtype": "NVMe", "listen_addresses": [], "hosts": [],
                                              "allow_any_host": any_host})["listen_addresses"].append(
                {"trtype": "TCP", "adrfam": "IPv6" if ":" in traddr else "IPv4", "traddr": traddr, "trsvcid": "4420",
                 "secure_channel": secure})

    def withdraw(self, name):
        self.subsystems[name]["listen_addresses"] = []

    def hosts(self, name):
        return {it["nqn"] for it in self.subsystems[name]["hosts"]}

    def is_open(self, name):
        return self.subsystems[name]["allow_any_host"]

    def set_keys(self, name, host, key):
        with self.lock:
            self.revoke(name, host)
            self.allow(name, host, key)

    def keys(self, name, host):
        """The names of its two keys."""
        return [it[field] for it in self.subsystems[name]["hosts"] if it["nqn"] == host
                for field in ("dhchap_key", "psk") if field in it]

    def allow(self, name, host, key=None):
        with self.lock:
            self.keyring.update({key: f"/keys/{key}"} if key else {})
            self.subsystems[name]["hosts"].append({"nqn": host, **({"dhchap_key": key, "psk": key} if key else {})})

    def revoke(self, name, host):
        self.subsystems[name]["hosts"] = [it for it in self.subsystems[name]["hosts"] if it["nqn"] != host]


class Agent:
    def __init__(self, directory, target, nodes, flags, name=AGENT):
        self.target, self.nodes, self.flags, self.name = target, nodes, flags, name
        self.dir, self.log_file, self.process = directory / "state", directory / "agent.log", None
        self.program, self.prefix = CDCCTL, []

    def arguments(self, *more, step=()):
        return [str(word) for word in (*self.prefix, self.program, "agent", *step,
                                       ",".join(node.ip for node in self.nodes), *self.target.flags,
                                       "--host-nqn", self.name, "--state-dir", self.dir, *self.flags, *more)]

    def start(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(self.arguments(), stdout=log, stderr=log)
        return self

    def run(self, *more):
        return subprocess.run(self.arguments(*more), capture_output=True, text=True, timeout=60)

    def step(self, name):
        """hold or restore, as the units run them."""
        return subprocess.run(self.arguments(step=[name]), stdout=subprocess.PIPE, text=True, timeout=60,
                              check=True).stdout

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
