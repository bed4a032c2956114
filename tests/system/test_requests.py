"""What carries a request: a token never travels in clear, and a body's memory is bounded."""
import http.server
import json
import os
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support import network
from support.cluster import BUILD, CDCCTL, ROOT, nqn, wait_for
from support.zoning import document, host

PIN = "sha256//" + "A" * 43 + "="


def status(token_file, *flags):
    return subprocess.run([CDCCTL, "--token-file", token_file, *flags, "status"],
                          capture_output=True, text=True, timeout=60)


class Eavesdropper(http.server.BaseHTTPRequestHandler):
    def handle(self):
        self.server.heard.append(self.connection.recv(4096))
        self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n{}")


def test_a_token_never_leaves_the_machine_in_clear(tmp_path):
    token_file = tmp_path / "token"
    token_file.write_text("secret-token\n")
    with network.private_network(), http.server.HTTPServer(("0.0.0.0", 9999), Eavesdropper) as server:
        network.add_bridge("192.0.2.3/24")
        server.heard = []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        for endpoint in ("192.0.2.3:9999", "127.0.0.1:9999", "http://192.0.2.3:9999",
                         "HTTP://3221225987:9999", "http://localhost@192.0.2.3:9999",
                         "http://[::ffff:192.0.2.3]:9999"):
            for flags in ([], ["--pin", PIN]):
                result = status(token_file, "--endpoint", endpoint, *flags)
                assert result.returncode == 3 and ("//" not in endpoint or "use https://" in result.stderr)
        server.shutdown()
    assert server.heard and not [it for it in server.heard if b"secret-token" in it]


def test_an_endpoint_needs_no_scheme(make_cluster):
    with network.private_network():
        network.add_bridge("192.0.2.1/24")
        plain, secure = make_cluster(1)[0], make_cluster(1, network="192.0.2")[0]
        for endpoint in (f"{plain.ip}:8010", f"http://{plain.ip}:8010/"):
            assert "n1" in status(plain.cluster.token_file, "--endpoint", endpoint, "--pin", PIN).stdout
        assert "n1" in status(secure.cluster.token_file, "--endpoint", "192.0.2.1:8010",
                              "--cacert", secure.dir / "api.crt").stdout


@pytest.fixture
def capped(make_cluster):
    """A node that fails to allocate beyond 1 GiB."""
    node = make_cluster().new_node()
    sanitized = b"__asan_init" in (BUILD / "cdcd").read_bytes()
    options = os.environ.get("ASAN_OPTIONS", "") + ":hard_rss_limit_mb=1024:quarantine_size_mb=16"
    node.prefix = ["env", f"ASAN_OPTIONS={options}"] if sanitized else ["prlimit", f"--data={2**30}"]
    if b"__tsan_init" in (BUILD / "cdcd").read_bytes():
        node.build = ROOT / ".build/release"
    return node.start()


def peak_mib(node):
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{node.process.pid}/status").read_text())[1]) // 1024


def test_a_body_that_would_take_too_much_memory_is_refused_unparsed(capped):
    before = peak_mib(capped)
    for item in (b"{},", b"[],", b'"",', b"0,"):
        answer = capped.request("POST", "/v1/subsystems", b"[" + item * (30_000_000 // len(item)) + b"0]")
        assert answer.status == 413 and "384 MiB" in answer.body["detail"], answer
    assert peak_mib(capped) - before < 128
    capped.call("PUT", "/v1/zoning/config/g", document(z=[host(nqn(f"h{i}")) for i in range(5000)]))


def test_bodies_share_the_bound(capped):
    # Braces in a string count as if they were objects, so each of these is over half the limit, but cheap.
    body = json.dumps({"zones": [], "filler": ["{" * 900_000, *range(150_000)]}).encode()

    def put(_):
        return capped.request("PUT", "/v1/zoning/config/g", body)

    with ThreadPoolExecutor(4) as pool:
        refused = wait_for(lambda: [it for it in pool.map(put, range(4)) if it.status != 400], "an overlap")
    assert refused[0].status == 503 and "384 MiB" in refused[0].body["detail"]
    assert put(0).status == 400
