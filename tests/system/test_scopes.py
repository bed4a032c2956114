"""A token with a scope changes nothing outside it."""
import itertools
import re

import pytest

from support import contract, nvme, zoning
from support.cluster import nqn, port
from support.zoning import document, host, subsystem

DB, MINE, FLASH, DISK = map(nqn, ("db", "mine", "flash", "team-disk"))


@pytest.fixture
def team(zoned):
    """The administrators give flash to db. The team may grant only its own subsystems, in its own groups."""
    zoned.add("flash"), zoned.add("team-disk", traddr="192.0.2.60")
    for name in ("shared", "team-lent"):
        zoned.call("PUT", f"/v1/zoning/aliases/{name}", {"members": [host(DB)]})
    zoned.call("PUT", "/v1/zoning/aliases/arrays", {"members": [subsystem(FLASH)]})
    for extra in ([host(MINE)], []):
        zoned.activate("prod", document(z=[{"alias": "shared"}, {"alias": "team-lent"}, subsystem(FLASH), *extra]),
                       force=True)
    zoning.add(zoned.ddc(), "team-a", zoning.group(nvme.DDC, "team-a", [zoning.pair("z", DB, DISK)]))
    return zoned.call("POST", "/v1/tokens", {"name": "team", "role": "admin", "zonegroups": ["team-*"],
                                             "subsystems": [nqn("team-*")]})["token"]


def outside(node):
    plan = node.get("/v1/plan")
    plan["zonegroups"] = [it for it in plan["zonegroups"] if not it["name"].startswith("team-")]
    plan["aliases"] = [it for it in plan["aliases"] if it["name"] != "team-a"]
    return (plan, node.get("/v1/zoning/active/prod"), node.get("/v1/zoning/active/team-a", originator=nvme.DDC),
            [FLASH in node.discover(name).names for name in (DB, MINE)], node.get("/v1/zoning/nftables"),
            [it for it in node.items("/v1/zoning/locks") if not it["name"].startswith("team-")],
            node.items("/v1/tokens"), node.items("/v1/credentials"))


def test_no_writing_route_leads_outside(zoned, team):
    grabs = [[host(MINE), it] for it in (subsystem(FLASH), subsystem(ip="192.0.2.50"), {"alias": "arrays"},
                                         subsystem(DISK, ip="192.0.2.50", port=4420))]
    zones = [{"name": "z", "fabric_enforced": True, "members": it} for it in grabs]
    bodies = {"Alias": [{"members": it} for it in grabs[:2]], "Members": grabs, "Zone": zones,
              "NewZoneGroup": [{"zones": [it]} for it in zones], "NewSubsystems": [port("team-new")],
              "Rollback": [{"generation": 1}, {"generation": 1, "configured": True}],
              "Keys": [{"tls_psk": "x"}], "SettingsPatch": [{"zoning_enabled": False}],
              "Plan": [{"settings": {"zoning_enabled": False}}, {"subsystems": [port("team-new")]}, {"subsystems": []},
                       {"aliases": [{"name": "shared", "members": [host(MINE)]}]}, {"zonegroups": [], "aliases": []},
                       {"names": [{"nqn": MINE, "name": "db"}]},
                       *({"zonegroups": [{"name": name, "zones": [it]}]} for name in ("prod", "team-a")
                         for it in zones)]}
    schemas, before, accepted = contract.document(zoned)["components"]["schemas"], outside(zoned), set()
    for template, operations in contract.document(zoned)["paths"].items():
        for method, operation in operations.items():
            if method == "get":
                continue
            schema = re.search(r"schemas/(\w+)|$", str(operation.get("requestBody")))[1]
            offered = {it["$ref"].rpartition("/")[2] for it in operation["parameters"] if "$ref" in it}
            names = (["prod", "team-a"] if re.search("config|active|locks", template) else
                     ["shared", "team-lent", "team-a"] if "aliases" in template else ["1", DB, "admin"])
            for name, body, originator, activate in itertools.product(
                    names if "{" in template else [""], bodies.get(schema) or schemas.get(schema, {}).get(
                        "examples", [None]), [None, nvme.DDC][:1 + ("originator" in offered)],
                    [False, True][:1 + ("activate" in offered)]):
                query = {"force": True, "activate": activate, "prune": True, "originator": originator}
                query |= host(DB) if "role" in offered else {}
                zoned.call("PUT", "/v1/zoning/config/team-a", document(z=[host(MINE), subsystem(DISK)]))
                answer = zoned.request(method.upper(), re.sub(r"{\w+}", name, template.replace("{zone}", "z")), body,
                                       token=team, **{k: v for k, v in query.items() if k in offered and v})
                if answer.status < 300:
                    accepted.add(operation["operationId"])
                    zoned.request("DELETE", "/v1/zoning/locks/team-a", force=True)
                    zoned.request("POST", "/v1/zoning/config/team-a/activate", token=team, force=True)
                    assert outside(zoned) == before, (method, template, name, body, originator)
    assert outside(zoned) == before
    assert {"setZoneGroup", "activateZoneGroup", "rollBackZoneGroup", "takeLock", "applyPlan"} - accepted == set()


def test_a_team_does_its_own_work(zoned, team):
    def call(method, path, body=None, **query):
        return zoned.request(method, "/v1/zoning/" + path, body, token=team, **query)

    assert call("PUT", "aliases/team-hosts", {"members": [host(MINE)]}).status == 201
    assert call("PUT", "config/team-a", document(z=[{"alias": "team-hosts"}, {"alias": "shared"},
                                                    subsystem(DISK)])).status == 201
    assert call("POST", "config/team-a/activate").status == 200 and zoned.discover(MINE).names == [DISK]
    refusal = call("POST", "config/team-a/zones/z/members", subsystem(FLASH))
    assert refusal.status == 403 and FLASH in refusal.body["detail"]
    zoned.call("PUT", "/v1/zoning/aliases/shared", {"members": [host(nqn("new"))]})
    assert "outside this token's scope" in call("POST", "config/team-a/discard").body["warnings"][-1]
    assert zoned.get("/v1/zoning/aliases/shared")["members"] == [host(nqn("new"))]
    assert zoned.get("/v1/whoami", token=team)["zonegroups"] == ["team-*"]
    assert zoned.request("GET", "/v1/backup", token=team).status == 403
    assert zoned.request("DELETE", "/v1/tokens/admin").status == 409, "a scoped token is no administrator"


@pytest.mark.parametrize("scope", [{"zonegroups": []}, {"zonegroups": "team-*"}, {"subsystems": ["x"]},
                                   {"zonegroups": [1]}, {"zonegroups": None}])
def test_a_scope_that_says_nothing_is_refused(zoned, scope):
    assert zoned.request("POST", "/v1/tokens", {"name": "t", "role": "zoning", **scope}).status == 400
