"""The REST interface apart from zoning."""
import json
import re
import subprocess

import jsonschema

from support import contract, nvme
from support.cluster import BUILD, nqn, port


def refusal(node, method, path, body=None, **options):
    response = node.request(method, path, body, **options)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.body["status"] == response.status
    return response.status, response.body.get("field")


def test_the_token_is_needed_for_all_but_probes(node):
    for path in ("/healthz", "/readyz", "/metrics"):
        assert node.request("GET", path, token="").status == 200
    for token in ("", "wrong", node.cluster.token[:-1]):
        response = node.request("POST", "/v1/subsystems", port("a"), token=token)
        assert (response.status, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert node.items("/v1/subsystems") == []


def test_subsystems_are_added_read_replaced_and_removed(node):
    response = node.request("POST", "/v1/subsystems", port("a", "2001:DB8::0:1", trsvcid=4420))
    entry, path = response.body, f"/v1/subsystems/{response.body['id']}"
    assert (response.status, entry["trtype"], entry["traddr"]) == (201, "tcp", "2001:db8::1")
    genctr = node.discover().genctr
    again = node.request("POST", "/v1/subsystems", entry)
    assert (again.status, again.body, node.discover().genctr) == (200, entry, genctr)
    node.call("POST", "/v1/subsystems", {**entry, "symbolic_name": "Größe <b>", "portid": 3})
    assert node.get(path)["symbolic_name"] == "Größe <b>"
    assert node.discover(lsp=1).subsystems[0].attributes == [(3, "Größe <b>\0".encode())]
    assert node.request("DELETE", f"/v1/hosts/{entry['id']}").status == 404
    assert node.request("DELETE", path, force=True).status == 204
    assert node.request("DELETE", path).status == node.request("GET", path).status == 404


def test_an_array_is_atomic_and_lists_are_paged(cluster):
    node, ports = cluster.followers()[0], [port(f"s{i}") for i in range(10000)]
    assert refusal(node, "POST", "/v1/subsystems", ports + [port("bad", "0.0.0.0")]) == (
        400, "[10000].traddr")
    assert node.items("/v1/subsystems") == []
    node.call("POST", "/v1/subsystems", ports)
    page = cluster[0].get("/v1/subsystems")
    assert len(page["items"]) == 1000
    node.call("DELETE", f"/v1/subsystems/{page['items'][-1]['id']}")
    rest = node.get("/v1/subsystems", limit=9000, cursor=page["next"])
    assert [it["nqn"] for it in page["items"] + rest["items"]] == [it["nqn"] for it in ports]
    assert rest["next"] is None
    assert len(node.items("/v1/subsystems", search="S999", limit=4)) == 10
    assert len(node.items("/v1/subsystems", nqn=nqn("s99"))) == 1


def test_bad_input_names_its_field(node):
    for change, field in [
            ({"nqn": ""}, "nqn"), ({"nqn": "plain"}, "nqn"), ({"nqn": nqn("x" * 224)}, "nqn"),
            ({"nqn": 5}, "nqn"), ({"traddr": "example.org"}, "traddr"), ({"traddr": "::"}, "traddr"),
            ({"trsvcid": "70000"}, "trsvcid"), ({"trsvcid": -1}, "trsvcid"),
            ({"trtype": "pcie"}, "trtype"), ({"adrfam": "ipv6"}, "adrfam"),
            ({"portid": 65536}, "portid"), ({"tsas": "f"}, "tsas"), ({"tradr": "x"}, "tradr")]:
        assert refusal(node, "POST", "/v1/subsystems", {**port("a"), **change}) == (400, field)
    for body in (None, b"{", b'"text"', b'{"nqn": 1, "nqn": 2}', b"[" * 100000, b"\xff"):
        assert refusal(node, "POST", "/v1/subsystems", body)[0] == 400
    assert refusal(node, "POST", "/v1/subsystems", b" " * (33 << 20))[0] == 413
    for query in ({"limit": 0}, {"limit": "x"}, {"cursor": "x"}, {"stale": "maybe"}, {"nope": 1}):
        assert refusal(node, "GET", "/v1/subsystems", **query) == (400, *query)
    assert refusal(node, "GET", "/v1/nothing")[0] == 404
    assert node.request("PUT", "/v1/subsystems").headers["Allow"] == "GET, POST"
    assert node.call("POST", "/v1/subsystems", {**port("a"), "nqn": "plain"}, lax_nqn=True)


def test_a_body_is_utf8_with_any_line_ends(node):
    text = json.dumps(port("ä"), indent=2, ensure_ascii=False).replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        answer = node.request("POST", "/v1/subsystems", text.encode(encoding))
        assert answer.status == 400 and "must be UTF-8" in answer.body["detail"], encoding
    assert refusal(node, "POST", "/v1/subsystems", f"```json\n{text}\n```".encode())[0] == 400
    assert node.call("POST", "/v1/subsystems", text.encode())["nqn"] == nqn("ä")


def test_settings(zoned):
    defaults = zoned.get("/v1/settings")
    assert defaults["zoning_enabled"] is True
    for patch in ({"zoning_enabled": "no"}, {"zoning": False}, {"presence_grace_seconds": 0},
                  {"all_hosts_nqns": "x"}):
        assert refusal(zoned, "PATCH", "/v1/settings", {"max_host_entries": 1, **patch}) == (
            400, *patch)
    assert refusal(zoned, "PATCH", "/v1/settings", {"fabrics": [{"name": "a", "subnets": ["x"]}]}) \
        == (400, "fabrics[0].subnets[0]")
    assert zoned.configure(max_host_entries=7) == {**defaults, "max_host_entries": 7}
    assert zoned.configure(max_host_entries=None) == defaults


def test_text_from_peers_stays_text(node):
    name = "nqn.2026-01.org.example:'); DROP TABLE entries; --\"<b>"
    host = node.host(name)
    host.register(nvme.host_entry(name), etype=1, name=b"\x1b[2J\xff\nerror forged")
    listed, = node.items("/v1/hosts")
    assert (listed["nqn"], listed["entity_name"]) == (name, r"\x1b[2J\xff\x0aerror forged")
    host.dim([nvme.entry(nqn("a"), trsvcid="1\nforged line")])
    assert r"'1\x0aforged line'" in node.log()
    assert "\x1b" not in node.ctl("hosts")


def test_the_openapi_document_and_the_routes_agree(node):
    document = contract.document(node)
    for schema in document["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
    for kind, name in re.findall(r'"#/components/(\w+)/([\w-]+)"', json.dumps(document)):
        assert name in document["components"][kind]
    for template, operations in document["paths"].items():
        path = re.sub(r"\{\w+\}", "1", template.replace("{file}", "main.js"))
        allowed = node.request("OPTIONS", path).headers["Allow"]
        assert set(allowed.lower().split(", ")) == set(operations)
        for method, operation in operations.items():
            status = node.request(method.upper(), path, token="").status
            without_a_body = 400 if "requestBody" in operation else 200
            assert status == (without_a_body if operation.get("security") == [] else 401), (method, path)


def test_cdcctl(node):
    node.ctl("subsystems", "add", nqn("a"), "192.0.2.1", 4420, "portid=7", "symbolic_name=12")
    node.ctl("subsystems", "load", "-", stdin=json.dumps([port(f"s{i}") for i in range(1500)]))
    node.host().register_host()
    assert re.search(r"n1 +voter +yes +yes", node.ctl("status"))
    assert len(node.ctl("subsystems").splitlines()) == 1502
    assert nvme.HOST in node.ctl("hosts")
    found = json.loads(node.ctl("discover", node.ip, "--json"))
    assert [(it["nqn"], it["traddr"], it["portid"]) for it in found["items"]] == [
        (it.nqn, it.traddr, it.portid) for it in node.discover().entries]
    assert "max_host_entries: 9" in node.ctl("settings", "set", "max_host_entries=9")
    assert "n1" in node.ctl("--endpoint", f"http://{node.ip}:9", "--endpoint",
                            f"http://{node.ip}:8010/", "status")
    for words, status, message in [
            (["subsystems", "add", "x"], 2, "usage"), (["nonsense"], 2, "unknown command"),
            (["token", "revoke", "1", "--dry-run"], 2, "does not take --dry-run"),
            (["subsystems", "remove", "99999"], 5, "no entry 99999"),
            (["discover", f"{node.ip}:9"], 1, "cannot connect"),
            (["status", "--token-file", node.dir / "cluster.key"], 4, "token"),
            (["status", "--token-file", "/nonexistent"], 1, "cannot read")]:
        result = node.ctl(*words, check=False)
        assert result.returncode == status and message in result.stderr


def check_config(tmp_path, content, *flags):
    (tmp_path / "cdcd.conf").write_bytes(content)
    return subprocess.run([BUILD / "cdcd", "--config", tmp_path / "cdcd.conf", "--check-config",
                           *flags], capture_output=True, text=True)


def test_the_ini_file_as_people_save_it(tmp_path):
    clean = "data-dir = /srv/cdc d\nnvme-listen = 127.0.0.1:1\nnvme-listen = [::1]:2\nno-mdns = true\n"
    expected = check_config(tmp_path, clean.encode()).stdout
    assert set(clean.splitlines()) <= set(expected.splitlines())
    typed = ('# a note\n[cdcd]\n  Data_Dir="/srv/cdc d"  # here\n\n'
             "\tnvme-listen=127.0.0.1:1, [::1]:2\nno-mdns = Yes ; why")
    for content in (clean.encode("utf-8-sig"), clean.replace("\n", "\r\n").encode("utf-16"),
                    clean.replace("\n", "\r").encode(), typed.encode(),
                    clean.replace("= ", "=\xa0").encode()):
        assert check_config(tmp_path, content).stdout == expected
    flagged = check_config(tmp_path, clean.encode(), "--nvme-listen", "127.0.0.1:3").stdout
    assert re.findall("nvme-listen = (.*)", flagged) == ["127.0.0.1:3"]
    for line, message in [("bootstrap = true", "flag only"), ("nvme-lisen = x", "unknown key"),
                          ("data-dir = b", "twice"), ("api-listen = ::1:80", "brackets"),
                          ("just words", "key = value"), ("name = " + "x" * 300, "longer than")]:
        result = check_config(tmp_path, (clean + line).encode())
        assert result.returncode == 2 and "cdcd.conf:5" in result.stderr
        assert message in result.stderr
