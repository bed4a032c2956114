"""The certificate of the REST interface: a node's own, and one that it is given."""
import re
import shutil
import signal
import time

from support import directories, network
from support.cluster import free_port, wait_for


def test_https_off_loopback_with_a_certificate_that_cdcctl_can_pin(make_cluster):
    node = make_cluster().new_node()
    number = free_port()
    node.options["--api-listen"], node.api, node.tls = f"0.0.0.0:{number}", ("127.0.0.1", number), 1
    node.start()
    url = f"https://127.0.0.1:{number}"
    pin = re.search(r"sha256//\S+", node.log()).group()
    assert "n1" in node.ctl("--endpoint", url, "--pin", pin, "status")
    assert "n1" in node.ctl("--endpoint", url, "--cacert", node.dir / "api.crt", "status")
    for words in (["--endpoint", url], ["--endpoint", url, "--pin", "sha256//" + "A" * 43 + "="],
                  ["--endpoint", f"http://127.0.0.1:{number}"]):
        assert node.ctl(*words, "status", check=False).returncode == 3


def test_it_has_the_nodes_names_and_gains_new_ones_without_breaking_old_copies(set_names, make_cluster, tmp_path):
    def status(host, *trust):
        return node.ctl("--endpoint", f"https://{host}:8010", *trust, "status", check=False)

    set_names({"cdc1.test": ["127.0.0.1"], "stranger.test": ["127.0.0.1"]})
    node = make_cluster().new_node()
    node.options.update({"--api-listen": "0.0.0.0:8010", "--peer-listen": "cdc1.test:8011"})
    node.api, node.tls = ("127.0.0.1", 8010), True
    own = node.start().dir / "api.crt"
    old, pin = shutil.copy(own, tmp_path / "old.crt"), re.search(r"sha256//\S+", node.log()).group()
    assert status("cdc1.test", "--cacert", old).returncode == 0
    assert "is not for this name" in status("stranger.test", "--cacert", old).stderr
    network.ip("address add 192.0.2.7/32 dev lo")
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: status("192.0.2.7", "--cacert", own).returncode == 0, "the new address")
    node.stop()
    node.start()
    assert "may have a newer api.crt" in status("192.0.2.7", "--cacert", old).stderr
    assert [status(*it).returncode for it in (("cdc1.test", "--cacert", old), ("127.0.0.1", "--cacert", old),
                                              ("cdc1.test", "--cacert", own), ("192.0.2.7", "--pin", pin))] == [0] * 4


def test_one_that_is_about_to_expire_is_in_the_log_the_metrics_and_doctor(make_cluster, tmp_path):
    def days_left():
        return round((node.metric("cdcd_api_certificate_expiry_timestamp_seconds") - time.time()) / 86400)

    def issue(days):
        return directories.make_certificate(tmp_path / "given.crt", node.ip, days)

    node = make_cluster().new_node()
    node.flags += ["--api-cert", issue(1), "--api-key", tmp_path / "given.key"]
    node.tls, node.trusted = True, tmp_path / "given.crt"
    node.start()
    assert days_left() == 1 and re.search("warn .* expires", node.log())
    assert "certificate_expires" in node.get("/v1/doctor")["counts"]
    issue(90)
    node.process.send_signal(signal.SIGHUP)
    wait_for(lambda: days_left() == 90, "the new certificate")
    assert "certificate_expires" not in node.get("/v1/doctor")["counts"]
