"""A real Prometheus with the shipped scrape example, rules and dashboard."""
import json
import math
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

from support.cluster import ROOT, wait_for

SHIPPED = ROOT / "deploy/prometheus"


def test_alert_rules():
    subprocess.run(["promtool", "test", "rules", SHIPPED / "alerts.test.yml"], check=True)
    assert set(re.findall(r"alert: (\w+)", (SHIPPED / "alerts.yml").read_text())) == set(
        re.findall(r"alertname: (\w+)", (SHIPPED / "alerts.test.yml").read_text()))


def test_prometheus_scrapes_all_that_the_dashboard_and_the_rules_name(cluster, tmp_path):
    def query(expression):
        with build_opener(ProxyHandler({})).open(
                f"http://{address}/api/v1/query?{urlencode({'query': expression})}", timeout=10) as answer:
            return json.load(answer)["data"]["result"]

    for node in cluster:
        node.discover()
        subprocess.run(["promtool", "check", "metrics"], input=node.get("/metrics"), check=True)
    address, config = f"{cluster.network}.9:9090", (SHIPPED / "prometheus.yml").read_text()
    for old, new in (("192.0.2", cluster.network), ("15s", "200ms"), ("https", "http"), ("ca_file", "#")):
        config = config.replace(old, new)
    (tmp_path / "prometheus.yml").write_text(config)
    shutil.copy(SHIPPED / "alerts.yml", tmp_path)
    panels = [target["expr"]
              for panel in json.loads((ROOT / "deploy/grafana/cdcd.json").read_text())["panels"]
              for target in panel["targets"]]
    with subprocess.Popen(["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data",
                           f"--web.listen-address={address}"], cwd=tmp_path) as server:
        try:
            wait_for(lambda: len(query("sum_over_time(up[1m]) >= 2")) == 3, "scrapes", 60)
            names = set(re.findall(r"\b(?:cdcd|process)_\w+", " ".join(panels)
                                   + (SHIPPED / "alerts.yml").read_text()))
            # These nodes serve plain HTTP, so they have no certificate.
            assert len(names) > 15 and [name for name in names if not query(name)] == [
                "cdcd_api_certificate_expiry_timestamp_seconds"]
            assert [it for it in panels
                    if not query(it.replace("$job", "cdcd").replace("$__rate_interval", "1m"))] == []
        finally:
            server.terminate()


def test_the_loop_delay_misses_no_stall(node):
    def stalls():
        delays = node.loop_delays()
        return delays[math.inf] - delays[0.025]

    for _ in range(10):
        before = stalls()
        node.process.send_signal(signal.SIGSTOP)
        wait_for(lambda: "(stopped)" in Path(f"/proc/{node.process.pid}/status").read_text())
        time.sleep(0.036)  # the stall: just over the bucket's bound and the timer's period
        node.process.send_signal(signal.SIGCONT)
        wait_for(lambda: stalls() > before, "the stall to be counted")


def test_the_manual_lists_every_metric(node):
    manual = (ROOT / "docs/metrics.md").read_text()
    assert set(re.findall(r"# TYPE cdcd_(\w+)", node.get("/metrics").decode())) <= set(
        re.findall(r"`(\w+)", manual))
