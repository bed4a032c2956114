"""Data directories, backups and plans of every release open whole. None of those is built for this."""
import json
import shutil

import pytest

from support import raft_log, stored
from support.cluster import SAFEGUARDS

LAST_COMMAND_TYPE = {"0.1.0": 27, "0.2.0": 38}
NODE_GROW = 5
# What a start or the upgrade changes by itself, or is only about the file.
UNSTEADY = {"audit_sizes", "backup", "controller_ids", "counters", "nodes", "parts", "presence", "sessions", "stamps"}
UNSTEADY_COLUMNS = {("ddcs", "owner"), ("ddcs", "epoch")}

pytestmark = pytest.mark.parametrize("version", LAST_COMMAND_TYPE)


@pytest.fixture(params=["log", "snapshot"])
def folder(request, version, tmp_path):
    """Of a node that has all in its log, and of one with a snapshot and a tail."""
    return stored.unpack(version, tmp_path / "stored") / request.param


def put_in_place(cluster, folder):
    node = cluster.new_node()
    shutil.copytree(folder / "n1", node.dir)
    return node


def assert_is_whole(node, folder, but=()):
    """Every stored value is as the release had it, each host has its paths, and no GENCTR has gone back."""
    now = stored.unfolded_rows(node.get("/v1/backup"))
    for table, rows in stored.unfolded_rows((folder / "backup.db").read_bytes()).items():
        if table in UNSTEADY or table in but:
            continue
        columns = [name for name in (rows or [{}])[0] if (table, name) not in UNSTEADY_COLUMNS]
        kept = [[row[name] for name in columns] for row in now[table]]
        changed = [row for row in rows if [row[name] for name in columns] not in kept]
        assert [row for row in changed if table != "settings" or row["name"] not in SAFEGUARDS] == [], table
        assert len(kept) == len(rows) or table in ("audit", "settings", "standings"), table
    for (paths, genctr), (had, genctr_then) in zip(stored.pages(node), json.loads((folder / "pages.json").read_text())):
        assert paths == had and genctr >= genctr_then
    assert node.get("/v1/cluster")["feature_level"] == 3 and SAFEGUARDS.items() <= node.get("/v1/settings").items()


def test_the_tail_holds_every_type_of_command(make_cluster, version, tmp_path):
    node = put_in_place(make_cluster(), stored.unpack(version, tmp_path / "stored") / "log")
    never_sent = set() if version == "0.1.0" else {NODE_GROW}
    assert raft_log.command_types(node) == set(range(LAST_COMMAND_TYPE[version] + 1)) - never_sent


@pytest.mark.parametrize("with_state_file", [True, False])
def test_a_data_directory_opens_whole(make_cluster, folder, with_state_file):
    node = put_in_place(make_cluster(), folder)
    for path in [] if with_state_file else node.dir.glob("state.db*"):
        path.unlink()
    assert_is_whole(node.start(), folder)
    assert not node.metric("cdcd_damage_found_total")
    node.cluster.grow(1).assert_same_pages()


def test_a_backup_opens_whole(make_cluster, folder):
    node = make_cluster().new_node()
    node.flags += ["--restore", folder / "backup.db"]
    # A restore makes a new first token, and forgets the agents.
    assert_is_whole(node.start(), folder, but=("tokens", "agents"))
    assert node.items("/v1/tokens")[1]["name"] == "kept"


def test_a_plan_applies_whole(make_cluster, folder):
    node, plan = make_cluster(1)[0], json.loads((folder / "plan.json").read_text())
    node.call("POST", "/v1/plan", plan)
    exported = node.get("/v1/plan")
    assert plan.pop("settings", {}).items() <= exported["settings"].items()
    for ddc in plan["ddcs"]:
        ddc.setdefault("follow_referrals", False)
    assert plan.items() <= exported.items()
