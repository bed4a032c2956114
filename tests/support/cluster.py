"""Real cdcd processes on loopback, and a client of their REST interface."""
import contextlib
import http.client
import itertools
import json
import os
import re
import signal
import socket
import ssl
import subprocess
import time
from collections import Counter, namedtuple
from pathlib import Path
from urllib.parse import urlencode

from support import contract, nvme

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("CDCD_BUILD", ROOT / ".build/sanitized"))
CDCCTL = BUILD / "cdcctl/cdcctl"
SAFEGUARDS = {"guard_every_change": True, "foreign_paths": "hold", "ncc_shown_to": "registered"}
Response = namedtuple("Response", "status headers body")
_serial, _fillers = itertools.count(), itertools.count()


def wait_for(condition, what="the condition", timeout=30):
    """Returns the condition's first true value. A node that is away counts as false."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            if value := condition():
                return value
            problem = None
        except (OSError, http.client.HTTPException, nvme.Refused) as error:
            problem = error
        assert time.monotonic() < deadline, f"timed out waiting for {what}: {problem}"
        time.sleep(0.02)


def fresh_network():
    """The start of loopback addresses that no other test uses, so that ports can be fixed."""
    return f"127.{1 + os.getpid() % 250}.{next(_serial) % 256}"


def free_port():
    """For a wildcard listener: below the range from which other tests' connections get theirs."""
    for number in range(10000 + os.getpid() % 1000 * 20, 32000):
        with socket.socket(socket.AF_INET6) as probe, contextlib.suppress(OSError):
            probe.bind(("::", number))
            return number


def port(name, traddr="192.0.2.50", **fields):
    return {"nqn": nqn(name), "traddr": traddr, "trsvcid": "4420", **fields}


def nqn(name):
    return name if name.startswith("nqn.") else f"nqn.2026-01.org.example:{name}"


class Node:
    def __init__(self, cluster, name, ip, flags):
        self.cluster, self.name, self.ip, self.process = cluster, name, ip, None
        self.dir = cluster.dir / name
        self.log_file = cluster.dir / f"{name}.log"
        self.nvme, self.api, self.peer = (ip, 8009), (ip, 8010), f"{ip}:8011"
        self.tls = not ip.startswith("127.")
        self.options = {"--data-dir": self.dir, "--name": name, "--nvme-listen": f"{ip}:8009",
                        "--api-listen": f"{ip}:8010", "--peer-listen": self.peer}
        self.flags = [*flags]
        self.prefix, self.build, self.trusted = [], None, None

    def __repr__(self):
        return self.name

    def arguments(self, *more):
        return [str(word) for word in (*self.prefix, (self.build or self.cluster.build) / "cdcd",
                                       *itertools.chain(*self.options.items()),
                                       *self.cluster.flags, *self.flags, *more)]

    def spawn(self):
        with open(self.log_file, "ab") as log:
            self.process = subprocess.Popen(self.arguments(), stdout=log, stderr=log,
                                            stdin=subprocess.DEVNULL)
        return self

    def run(self, *more):
        """For a start that is expected to end by itself."""
        return subprocess.run(self.arguments(*more), capture_output=True, text=True, timeout=60)

    def start(self):
        return self.spawn().wait_ready()

    def is_ready(self):
        assert self.process.poll() is None, f"{self.name} exited:\n{self.log()}"
        return self.request("GET", "/readyz").status == 200

    def wait_ready(self):
        wait_for(self.is_ready, f"{self.name} to be ready")
        return self

    def kill(self):
        self.process.kill()
        self.wait_exit()

    def stop(self):
        self.process.send_signal(signal.SIGCONT)
        self.process.terminate()
        assert self.wait_exit() == 0, self.log()

    def wait_exit(self):
        status, self.process = self.process.wait(30), None
        return status

    def log(self):
        return self.log_file.read_text()

    def http(self):
        if self.tls:
            trusted = ssl.create_default_context(cafile=self.trusted or self.dir / "api.crt")
            return http.client.HTTPSConnection(*self.api, timeout=30, context=trusted)
        return http.client.HTTPConnection(*self.api, timeout=30)

    def request(self, method, path, body=None, headers=None, token=None, **query):
        """Every answer is also held against the OpenAPI document."""
        token = self.cluster.token if token is None else token
        target = path + ("?" + urlencode({key: str(value).lower() if isinstance(value, bool)
                                          else value for key, value in query.items()})
                         if query else "")
        connection = self.http()
        try:
            connection.request(method, target, body if isinstance(body, (bytes, type(None)))
                               else json.dumps(body).encode(),
                               {**({"Authorization": f"Bearer {token}"} if token else {}),
                                **(headers or {})})
            answer = connection.getresponse()
            data = answer.read()
        finally:
            connection.close()
        is_json = "json" in answer.headers.get("Content-Type", "")
        response = Response(answer.status, answer.headers, json.loads(data) if is_json else data)
        contract.check(self, method, path, response)
        return response

    def call(self, method, path, body=None, **options):
        response = self.request(method, path, body, **options)
        assert response.status // 100 == 2, response
        return response.body

    def get(self, path, **options):
        return self.call("GET", path, **options)

    def items(self, path, **query):
        page = self.get(path, **query)
        items = page["items"]
        while page["next"]:
            page = self.get(path, cursor=page["next"], **query)
            items += page["items"]
        return items

    def configure(self, **settings):
        return self.call("PATCH", "/v1/settings", settings, force=True)

    def approve(self, *registrants):
        for name in registrants:
            self.call("POST", f"/v1/registrants/{name}/approve")
        return self

    def add(self, *names, **fields):
        return self.call("POST", "/v1/subsystems", [port(name, **fields) for name in names])["items"]

    def activate(self, name, document, **options):
        self.call("PUT", f"/v1/zoning/config/{name}", document)
        return self.call("POST", f"/v1/zoning/config/{name}/activate", **options)

    def pull(self, ddc, **options):
        return self.call("POST", "/v1/ddcs", {"traddr": ddc.ip, "trsvcid": str(ddc.port), **options})["id"]

    def wait_ddc(self, number=1, **wanted):
        """Returns the DDC's status once each field has the value, or its text contains it."""
        def has_all():
            status = self.get(f"/v1/ddcs/{number}")
            return all(value in (status[key] or "") if isinstance(value, str) else status[key] == value
                       for key, value in wanted.items()) and status

        return wait_for(has_all, f"DDC {number} to have {wanted}")

    def sync(self):
        """Returns once this node has applied everything that was acknowledged."""
        self.get("/v1/settings")
        return self

    def metric(self, name):
        for line in self.get("/metrics").decode().splitlines():
            if line.startswith(name + " "):
                return float(line.split()[-1])
        raise KeyError(name)

    def loop_delays(self):
        """How often the service thread was late by no more than each bound."""
        buckets = re.findall(r'loop_delay_seconds_bucket{le="(.*)"} (.*)', self.get("/metrics").decode())
        return Counter({float(bound): int(count) for bound, count in buckets})

    def add_until_snapshot(self, *nodes):
        """Writes through this node until each of those, or itself, has taken one with all that came before."""
        def is_due(node):
            # The next to be counted may have been begun earlier, so the file's name must tell.
            indexes = [int(path.name.split("-")[2]) for path in (node.dir / "raft").glob("snapshot-*[0-9]")]
            return node.metric("cdcd_snapshots_taken_total") <= taken[node] or max(indexes, default=0) < applied

        applied = self.metric("cdcd_raft_applied_index")
        taken = {node: node.metric("cdcd_snapshots_taken_total") for node in nodes or [self]}
        wait_for(lambda: self.add(f"filler{next(_fillers)}") and not any(map(is_due, taken)), "a snapshot")

    def lead(self):
        self.call("POST", "/v1/cluster/transfer", {"name": self.name})
        return self

    def dial(self, name=nvme.HOST, source=None):
        host = nvme.Host(self.nvme, name, source)
        self.cluster.hosts.append(host)
        return host

    def host(self, name=nvme.HOST, source=None, **options):
        return self.dial(name, source).start(**options)

    def ddc(self, name=nvme.DDC, **options):
        return self.host(name, cattr=0x10, **options)

    def discover(self, name=nvme.HOST, source=None, **options):
        with nvme.Host(self.nvme, name, source).start() as host:
            return host.log(**options)

    def ctl_environment(self):
        return {**os.environ, "CDC_TOKEN_FILE": str(self.cluster.token_file),
                "CDC_ENDPOINT": f"http://{self.api[0]}:{self.api[1]}"}

    def ctl(self, *words, check=True, stdin=None):
        result = subprocess.run([CDCCTL, *map(str, words)], capture_output=True,
                                text=True, env=self.ctl_environment(), timeout=60, input=stdin)
        assert "Sanitizer" not in result.stderr and (not check or result.returncode == 0), result
        return result.stdout if check else result


class Cluster:
    # A generous election timeout: sanitized builds share few cores with the tests.
    def __init__(self, directory, flags=(), network=None, election_ms=500):
        self.dir, self.network = directory, network or fresh_network()
        self.dir.mkdir(exist_ok=True)
        self.flags = ["--no-mdns", "--min-free-mib", 0, *(["--election-timeout", election_ms] if election_ms else []),
                      *flags]
        self.nodes, self.hosts, self.build = [], [], BUILD
        self.token_file = self.dir / "n1/admin.token"
        self._token = None

    def __getitem__(self, place):
        return self.nodes[place]

    @property
    def token(self):
        if not self._token and self.token_file.exists():
            self._token = self.token_file.read_text().strip()
        return self._token

    def forget_token(self):
        self._token = None

    def new_node(self, through=None):
        """The next node, not yet started: the founder, or one that joins through another."""
        number = len(self.nodes) + 1
        through = through or (self.nodes[0] if self.nodes else None)
        flags = (["--join", through.peer, "--cluster-key-file", through.dir / "cluster.key"]
                 if through else ["--bootstrap"])
        self.nodes.append(Node(self, f"n{number}", f"{self.network}.{number}", flags))
        return self.nodes[-1]

    def grow(self, count):
        for _ in range(count):
            self.new_node().start()
        for node in self.running():
            wait_for(lambda: node.request("GET", "/v1/settings").status == 200)
        return self

    def running(self):
        return [node for node in self.nodes if node.process]

    def sync(self):
        for node in self.running():
            node.sync()

    def leader(self):
        return wait_for(lambda: next((node for node in self.running()
                                      if node.metric("cdcd_is_leader")), None), "a leader")

    def followers(self):
        leader = self.leader()
        return [node for node in self.running() if node is not leader]

    def wait_agreed(self):
        def agreed():
            answers = [node.request("GET", "/v1/cluster/digest") for node in self.running()]
            if any(it.status != 200 or it.body["revision"] != answers[0].body["revision"]
                   for it in answers):
                return False
            assert len({it.body["digest"] for it in answers}) == 1, "the replicas differ"
            return True

        wait_for(agreed, "equal revisions")

    def assert_same_pages(self):
        self.wait_agreed()
        pages = [node.discover() for node in self.running()]
        assert all(page == pages[0] for page in pages)
        return pages[0]

    def close(self):
        """Stops every node, which is when the sanitizers report leaks."""
        for host in self.hosts:
            host.close()
        running = self.running()
        for node in running:
            node.process.send_signal(signal.SIGCONT)
        failures = []
        # The founder usually leads. Stopping it last saves handing over.
        for node in reversed(running):
            try:
                node.stop()
            except (AssertionError, subprocess.TimeoutExpired) as failure:
                failures.append(failure)
                if node.process:
                    node.kill()
        for node in self.nodes:
            log = node.log() if node.log_file.exists() else ""
            print(f"--- {node.name}\n{log[-3000:]}")
            assert "Sanitizer" not in log and "runtime error" not in log, log
        assert not failures, failures
