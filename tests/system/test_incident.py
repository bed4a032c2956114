"""cdcctl and Ansible while something is wrong."""
import json
import subprocess
import tarfile

from support import ansible
from support.auth import new_key
from support.cluster import CDCCTL, nqn
from support.nvme import HOST
from support.operations import frozen
from support.zoning import document, host, subsystem


def endpoints(*nodes):
    return ",".join(f"http://{it.ip}:8010" for it in nodes)


def test_a_support_bundle_needs_no_quorum_and_has_no_secret(make_cluster, tmp_path):
    def bundle(*words):
        said = first.ctl("support-bundle", tmp_path / "bundle.tar", *words, check=False)
        assert said.returncode == 0, said
        with tarfile.open(tmp_path / "bundle.tar") as tar:
            return {it.name.partition("/")[2]: tar.extractfile(it).read().decode() for it in tar}, said.stderr

    cluster = make_cluster(3)
    first, key = cluster[0], new_key()
    first.add("flash")
    first.activate("g", document(z=[host(HOST), subsystem(nqn("flash"))]))
    cluster[2].discover()
    first.call("PUT", f"/v1/credentials/{nqn('keyed')}", {"dhchap_key": key})
    viewer = first.call("POST", "/v1/tokens", {"name": "v", "role": "viewer"})["token"]
    lock = first.call("POST", "/v1/zoning/locks/g")["token"]
    files, said = bundle("--host", HOST)
    assert not said and "missing.txt" not in files
    for node in cluster:
        assert f"name = {node.name}" in files[f"nodes/{node.name}/options.conf"]
        assert f"started as {node.name}" in files[f"nodes/{node.name}/log.txt"]
        assert "cdcd_ready 1" in files[f"nodes/{node.name}/metrics.txt"]
    assert json.loads(files["zoning/active.json"])[0]["zones"][0]["name"] == "z"
    assert "page_read" in files["timeline.json"] and '"zoned"' in files["timeline-host.json"]
    for secret in key.split(":")[2], viewer, lock, cluster.token, (first.dir / "cluster.key").read_text().strip():
        assert not [name for name, text in files.items() if secret in text]
    assert first.request("GET", "/v1/support", token=viewer).status == 403
    assert first.request("GET", "/v1/timeline", token=viewer).status == 400

    cluster[1].kill()
    cluster[2].kill()
    files, said = bundle()
    assert "no answer from n2" in said and "no answer from n3" in files["missing.txt"]
    assert "zonegroup.activate" in files["audit.json"] and "zoning_enabled" in files["settings.json"]
    assert "node_unreachable" in files["doctor.json"] and "nodes/n1/log.txt" in files


def test_a_frozen_endpoint_is_passed_over(zoned_cluster, tmp_path):
    asleep = zoned_cluster.followers()[0]
    others = [it for it in zoned_cluster if it is not asleep]
    environment = {**asleep.ctl_environment(), "CDC_ENDPOINT": endpoints(asleep, *others)}
    with frozen(asleep):
        # It is never sent the write, so the test needs no limit on the time.
        subprocess.run([CDCCTL, "zonegroup", "create", "g"], env=environment, check=True, timeout=50)
        tasks = [{"cdcd.cdcd.activation": {"group": "g"}}]
        assert "changed=1" in ansible.run(
            tmp_path, json.dumps([{"hosts": "localhost", "gather_facts": False, "tasks": tasks}]), **environment)
        waiting = subprocess.run(["ss", "-Htn", f"src {asleep.ip}:8010"], capture_output=True, text=True).stdout
        assert [0 < int(it.split()[1]) < 200 for it in waiting.splitlines()] == [True, True], waiting


def test_status_shows_versions_and_help_keeps_to_its_command(zoned):
    status = zoned.ctl("status")
    assert "Level:  3" in status and zoned.get("/v1/cluster")["nodes"][0]["version"] in status
    text = zoned.ctl("timeline", "--help")
    assert "--since" in text and "--force" not in text and "MEMBER" not in text
    text = zoned.ctl("zone", "--help")
    assert "zone add" in text and "--fabric-enforced" in text and "zonegroup" not in text and "--spdk" not in text
