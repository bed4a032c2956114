"""An error has a stable code and its field. support/contract.py checks their form in every test."""
import re

from support import contract
from support.cluster import ROOT, nqn, port
from support.zoning import document, host, subsystem

GROUP = "/v1/zoning/config/g"


def test_each_cause_has_its_code_and_field(zoned):
    def refusal(*call, **options):
        problem = zoned.request(*call, **options).body
        return problem["code"], problem.get("field")

    def member(**fields):
        return refusal("PUT", GROUP, document(z=[host(nqn("db")), fields]))

    assert member(nqn=nqn("x")) == ("missing_field", "zones[0].members[1].role")
    assert member(role="host", nqn=1) == ("wrong_type", "zones[0].members[1].nqn")
    assert member(role="host", ip="x") == ("invalid", "zones[0].members[1].ip")
    assert member(role="host", nqm="x") == ("unknown_field", "zones[0].members[1].nqm")
    assert member(**{"role": "host", "n q": "x"}) == ("unknown_field", "zones[0].members[1]")
    assert member(**{"role": "host", "n" * 300: "x"}) == ("unknown_field", "zones[0].members[1]." + "n" * 64)
    assert refusal("POST", "/v1/subsystems", [port("a"), port("b", traddr="x")]) == ("invalid", "[1].traddr")
    assert refusal("POST", "/v1/plan", {"settings": {"x": 1}}) == ("unknown_field", "settings.x")
    assert refusal("GET", "/v1/settings", stal=True) == ("unknown_field", "stal")
    assert refusal("GET", "/v1/settings", token="") == ("unauthenticated", "Authorization")
    assert refusal("DELETE", "/v1/subsystems/9") == ("not_found", "id")
    assert refusal("PUT", "/v1/settings") == ("method_not_allowed", None)
    assert refusal("POST", "/v1/ddcs", {"traddr": zoned.ip}) == ("not_permitted", "traddr")

    zoned.add("flash")
    zoned.activate("g", document(z=[host(nqn("db")), subsystem(nqn("flash"))]))
    zoned.host(nqn("db"))
    assert refusal("DELETE", "/v1/zoning/active/g") == ("needs_force", None)
    assert refusal("DELETE", GROUP, headers={"If-Match": '"0"'}) == ("precondition_failed", "If-Match")
    assert refusal("DELETE", GROUP, headers={"Lock-Token": "x"}) == ("lock_ended", "Lock-Token")

    viewer, team = (zoned.call("POST", "/v1/tokens", it)["token"] for it in (
        {"name": "v", "role": "viewer"}, {"name": "t", "role": "admin", "zonegroups": ["team-*"]}))
    assert refusal("POST", "/v1/tokens", {"name": "v", "role": "viewer"}) == ("conflict", "name")
    assert refusal("DELETE", GROUP, token=viewer) == ("forbidden", None)
    assert refusal("DELETE", GROUP, token=team) == refusal("GET", "/v1/backup", token=team) == ("out_of_scope", None)
    zoned.call("POST", "/v1/zoning/locks/g")
    assert refusal("DELETE", GROUP) == ("locked", None)


def test_the_manual_lists_the_codes_of_the_openapi_document(zoned):
    codes = contract.document(zoned)["components"]["schemas"]["Problem"]["properties"]["code"]["x-codes"]
    assert set(re.findall(r"^\| (\d+) \| `(\w+)` \|", (ROOT / "docs/api.md").read_text(), re.MULTILINE)) == {
        (status, code) for status in codes for code in codes[status]}


def test_cdcctl_words_a_refusal_with_its_own_flags(zoned):
    zoned.add("a")
    zoned.activate("g", document(z=[host(nqn("h")), subsystem(nqn("a"))]))
    zoned.host(nqn("h"))
    for words, advice in ((["deactivate", "g"], "--force"),
                          (["subsystems", "add", "plain", "192.0.2.1", 1], "--lax-nqn"),
                          (["subsystems", "add", nqn("b"), "192.0.2.300", 1], "192.0.2.300"),
                          (["activate", "g", "--preview", "0" * 32], "--preview"),
                          (["audit", "--since", "then"], "--since"), (["zone", "rename", "g", "z", ".."], "dots")):
        said = zoned.ctl(*words, check=False).stderr
        assert advice in said and not re.search(r"=true|traddr|If-Match|/v1/", said), said
