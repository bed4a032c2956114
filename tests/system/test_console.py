"""The web console, in Chromium."""
from datetime import datetime, timedelta
from urllib.parse import quote

import pytest
from selenium.webdriver import Keys

from drills.lossy import Lossy
from support import directories, nvme
from support.cluster import nqn, port, wait_for
from support.datacentre import ARRAYS, ESX07, HOSTS
from support.zoning import document, host, subsystem

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
WEB, DISK = nqn("web1"), nqn("disk1")
pytestmark = pytest.mark.xdist_group("browser")


def register(node, name, address, /, **fields):
    with nvme.Host(node.nvme, nqn(name)).start() as link:
        assert link.dim([nvme.host_entry(nqn(name), address)], etype=1,
                        **{"name": name, **fields}).status == 0


def test_a_zone_is_built_previewed_activated_and_rolled_back(zoned, console):
    zoned.add("disk1", "disk2")
    web = zoned.host(WEB)
    wait_for(lambda: zoned.items("/v1/hosts"))
    console.sign_in(zoned)
    console.click("Aliases")
    console.click("New alias")
    console.type("Name", "web servers")
    console.click(f"Add {WEB}")
    console.confirm("Save")
    console.click("Zoning")
    console.expect("There is no ZoneGroup yet")
    console.click("New ZoneGroup")
    console.type("Name", "a/b")
    console.confirm("Create")
    console.click("Take the lock")
    console.expect("You hold the lock")
    assert zoned.request("PUT", "/v1/zoning/config/a%2Fb", document()).status == 423
    console.click("New zone")
    console.type("Name", "web")
    for kind, member in (("Aliases", "web servers"), ("Subsystems", DISK)):
        console.click(kind)
        console.click(f"Add {member}")
    console.look("editor")
    console.confirm("Save")
    console.expect("1 zone")
    console.click("Preview and activate")
    console.expect("Paths gained: 1. Paths lost: 0.", "web servers", DISK, within="dialog")
    assert web.log().names == []
    console.confirm("Activate")
    assert web.log().names == [DISK]

    console.driver.refresh()
    console.click("Edit")
    console.click("Remove")
    console.confirm("Save")
    console.expect("has changes that are not active")
    console.click("Preview and activate")
    console.expect("Paths lost: 1.", "loses a last path", within="dialog")
    console.click("Activate")
    console.look("preview")
    assert web.log().names == [DISK]
    console.click("Go on, though a connected host loses its last path to a subsystem.")
    console.confirm("Activate")
    assert web.log().names == []
    console.click("Roll back to 1")
    console.confirm("Roll back")
    assert web.log().names == [DISK]
    console.click("Audit log")
    console.expect("zonegroup.undo")
    console.click("Sign out")
    console.expect("API token")
    assert zoned.items("/v1/zoning/locks") == []


def test_locks_leaders_and_quorum_are_shown_as_they_change(zoned_cluster, console):
    leader, (node, other) = zoned_cluster.leader(), zoned_cluster.followers()
    node.call("PUT", "/v1/zoning/config/g", document(z=[host(WEB)]))
    console.sign_in(node)
    console.click("Zoning")
    console.click("g")
    console.expect("Take the lock")
    token = other.ctl("token", "add", "night-shift", "zoning").strip()
    other.call("POST", "/v1/zoning/locks/g", {"ttl_seconds": 600}, token=token)
    console.expect("Locked by night-shift")
    console.look("locked")
    assert not console.driver.find_element("xpath", '//button[.="New zone"]').is_enabled()
    console.click("Break the lock")
    console.confirm("Break")
    assert other.items("/v1/zoning/locks") == []

    console.click("Overview")
    console.expect(leader.name, within="#leader")
    leader.kill()
    console.expect(zoned_cluster.leader().name, within="#leader")
    console.expect("2 of 3", "unreachable")
    other.kill()
    console.expect("No quorum", "0 of 3")
    console.look("no-quorum")
    console.click("Zoning")
    console.expect("not active")
    other.start()
    wait_for(lambda: "No quorum" not in console.text())
    node.stop()
    console.expect("This node does not answer", within="#banner")


def test_markup_stays_text_and_a_viewer_only_looks(zoned, console):
    zoned.add("disk1", symbolic_name=MARKUP)
    register(zoned, "web1", "192.0.2.1", version=MARKUP)
    zoned.activate("<i>g", document(**{MARKUP: [host(WEB), subsystem(DISK)]}))
    policy = zoned.request("GET", "/", token="").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    console.sign_in(zoned, "wrong")
    console.expect("The token is not valid")
    console.look("sign-in")
    console.sign_in(zoned, zoned.ctl("token", "add", "guest", "viewer").strip())
    for clicks in (["Subsystems"], ["Hosts"], [WEB], ["Matrix"], ["Zoning", "<i>g"]):
        if clicks == ["Matrix"]:
            zoned.call("PUT", f"/v1/names/{WEB}", {"name": "<b>web</b>"})
        for words in clicks:
            console.click(words)
        console.expect("<b>web</b>" if clicks == ["Matrix"] else MARKUP)
        assert not console.driver.find_elements("css selector", "img, b, i")
    console.expect("This token can only look")
    assert {it.text for it in console.driver.find_elements("css selector", "main button")} == {"Preview", "Compare"}
    console.click("Preview")
    console.expect("Paths gained: 0.", within="dialog")
    assert [it.text for it in console.driver.find_elements("css selector", "dialog button")] == ["Close"]
    zoned.ctl("token", "revoke", "guest")
    console.expect("expired or was revoked")


def test_every_page_with_thousands_of_hosts(zoned, make_ddc, console):
    node, count = zoned, 3000
    hosts, volumes = [f"web{i:02}" for i in range(count)], [f"vol{i:02}" for i in range(count)]
    node.call("POST", "/v1/subsystems", [port(name, address, symbolic_name=f"Array {i % 3} {name}")
                                         for i, name in enumerate(volumes)
                                         for address in ("192.0.2.50", "198.51.100.50")])
    node.configure(trusted_ddc_nqns=[nvme.DDC])
    node.host(nvme.DDC, cattr=0x18).register(
        *(nvme.host_entry(nqn(name), f"10.0.{i // 250}.{1 + i % 250}") for i, name in enumerate(hosts)),
        etype=3)
    register(node, "clone", "192.0.2.1", name="build1", eid="first")
    register(node, "clone", "192.0.2.2", name="build2", eid="second")
    node.call("PUT", "/v1/zoning/aliases/shared", {"members": [subsystem(nqn("vol00"))]})
    late = node.host(nqn("web03"))
    late.log()
    node.activate("production", document(**{name: [host(nqn(name)), subsystem(nqn(volume)),
                                                   {"alias": "shared"}]
                                            for name, volume in zip(hosts, volumes)}))
    node.pull(make_ddc(node), trsvcid="1")
    console.sign_in(node)
    console.expect(nqn("web03"), "build1", "build2", "retrying")
    assert nqn("web04") not in console.text()
    console.look(f"overview-{count}")
    for words, text in (("Subsystems", "Array 1 vol01"), ("Aliases", "shared"),
                        ("Audit log", "zonegroup.activate"),
                        ("Zoning", "production"), ("production", "Compare"), ("Hosts", hosts[9]),
                        ("Matrix", "vol09")):
        console.click(words)
        console.expect(text)
        console.look(f"{words.split()[0].lower()}-{count}")
    console.click("Next hosts")
    console.expect("web39", "vol39", within="table")
    console.type("Filter hosts", hosts[-1])
    wait_for(lambda: "web01" not in console.text("table") and hosts[-1] in console.text("table"))
    console.use(f'//a[@aria-label="{hosts[-1]} sees Array 0 vol00 on 2 paths"]',
                lambda it: it.send_keys(Keys.RIGHT))
    console.driver.switch_to.active_element.send_keys(Keys.RIGHT)
    console.driver.switch_to.active_element.send_keys(Keys.ENTER)
    console.expect("does not see Array 0 vol03", "none of the host's zones has the subsystem",
                   f"production / {hosts[-1]}")
    console.click("Dark")
    console.look(f"host-{count}")


def test_enforcement_is_shown_and_a_revocation_is_approved(zoned, make_agent, console):
    agent = make_agent([zoned], "--enforce", "--grace", 0, "--revoke-max", 0)
    agent.target.export(DISK), agent.target.export(nqn("disk2"), any_host=True)
    zoned.activate("g", document(z=[host(WEB), subsystem(DISK)]))
    agent.start()
    console.sign_in(zoned)
    console.click("Subsystems")
    console.expect("enforced", "allow_any_host is on")
    zoned.call("DELETE", "/v1/zoning/active/g")
    console.click("DDCs")
    console.click("Review the revocation")
    console.expect(WEB, within="dialog")
    console.look("revocation")
    assert agent.target.hosts(DISK) == {WEB}
    console.confirm("Revoke")
    wait_for(lambda: not agent.target.hosts(DISK))


def test_a_person_signs_in_and_out(ldap, make_cluster, console):
    node = make_cluster(1, *ldap.flags, "--ldap-uri", f"ldap://{ldap.ip}:3890")[0]
    node.configure(directory_groups=[{"group": directories.group("admins"), "role": "admin"}])
    console.driver.get("http://%s:%d/" % node.api)
    console.type("Name", "ada")
    console.type("Password", "wrong\n")
    console.expect("the name or the password is wrong")
    console.look("person")
    console.type("Password", directories.password("ada") + "\n")
    console.expect("ldap:ada (admin)")
    console.click("Sign out")
    console.expect("Password")
    assert [it["action"] for it in node.items("/v1/audit", actor="ldap:ada")] == ["person.sign_in", "person.sign_out"]


def sees(node, name):
    return len(node.get("/v1/view", host=HOSTS[name])["items"])


def test_a_host_is_added_reviewed_found_in_the_audit_log_and_undone(datacentre, console):
    console.sign_in(datacentre)
    console.click("Hosts")
    console.click("In no active zone")
    wait_for(lambda: ESX07 in console.text("table") and "esx08" not in console.text("table"))
    console.click("Aliases")
    console.click("Edit esx")
    console.type("Search, or type a whole name or NQN", "esx07")
    console.click(f"Add {HOSTS[ESX07]}")
    console.look("picker")
    console.confirm("Save")
    console.click("Zoning")
    console.click("prod")
    console.expect("Pending changes", ESX07, "changed")
    console.click("Take the lock")
    console.expect("You hold the lock")
    console.look("pending")
    console.click("Preview and activate")
    console.expect(ESX07, "flash-vmware-1", "tcp 10.1.1.2:4420", within="dialog")
    assert "nqn." not in console.text()

    datacentre.call("POST", "/v1/subsystems", port(ARRAYS["flash-vmware-1"], "10.3.1.2"))
    console.type("Comment", "ticket <b>4711</b>")
    console.click("Activate")
    console.expect("the effect is no longer what you saw", "10.3.1.2", within="dialog")
    console.look("stale-preview")
    assert sees(datacentre, ESX07) == 0
    console.confirm("Activate")
    assert sees(datacentre, ESX07) == 5
    console.click("Compare 2")
    console.expect(ESX07, within="dialog ins")
    console.confirm("Close")

    console.click("Audit log")
    console.expect("name.set")
    console.look("audit")
    console.type("Host", ESX07)
    console.type("Action", "zonegroup.activate\n")
    wait_for(lambda: "name.set" not in console.text() and "ticket <b>4711</b>" in console.text())
    console.click("Details")
    console.expect("Audit record", ESX07, "flash-vmware-2", "tcp 10.2.1.3:4420")
    console.look("record")

    console.click("Zoning")
    console.click("prod")
    console.click("Undo the last activation")
    console.expect("loses a last path", within="dialog")
    console.click("Go on, though a host loses its last path to a subsystem.")
    console.confirm("Undo")
    assert sees(datacentre, ESX07) == 0 and not datacentre.get("/v1/zoning/config/prod")["differs_from_active"]
    console.click("esx")
    console.expect("prod / esx", "alias.put", "zonegroup.undo")
    console.look("alias")


def test_edits_are_discarded_and_harm_is_shown_first(datacentre, make_ddc, console):
    colleague = datacentre.ctl("token", "add", "night-shift", "zoning").strip()
    datacentre.call("POST", "/v1/zoning/config/prod/zones/esx/members", subsystem(ARRAYS["archive"]), token=colleague)
    console.sign_in(datacentre)
    for words in ("Zoning", "prod", "Take the lock"):
        console.click(words)
    for verb, zone, name in (("Clone", "backup", "copy"), ("Rename", "copy", "renamed")):
        console.click(f"{verb} {zone}")
        console.type("Name", name)
        console.confirm(verb)
    assert "renamed" in [it["name"] for it in datacentre.get("/v1/zoning/config/prod")["zones"]]
    console.click("Preview and activate")
    console.expect("night-shift edited the zone 'esx'", "and 43 more", "I have read the warnings", within="dialog")
    console.look("wide-preview")
    console.confirm("Cancel")
    console.click("Discard the changes")
    console.click("I have read the warnings.")
    console.confirm("Discard")
    assert not datacentre.get("/v1/zoning/config/prod")["differs_from_active"]

    console.click("Matrix")
    console.expect("oracle01", within="table")
    labels = [it.text for it in console.driver.find_elements("css selector", ".matrix th")]
    assert len(set(labels)) == len(labels) == 26 and any("-B-" in it for it in labels)
    console.look("matrix")
    console.click("archive")
    console.expect("backup04.frankfurt", "prod / backup")
    console.click("Set the name")
    console.type("Name", "vault")
    console.confirm("Save")
    console.expect("vault", within="h1")
    console.look("subsystem")
    console.click("backup01.frankfurt-2.datacentre.example.org")
    console.type("A subsystem's name or NQN", "flash-oracle\n")
    console.expect("does not see flash-oracle", "not connected", "through backup")
    console.look("host")
    console.click("Doctor")
    console.expect(f"the host {ESX07} is in no active zone", "cdcctl hosts --unzoned")
    console.look("doctor")

    ddc = make_ddc(datacentre, [nvme.entry(DISK)])
    datacentre.wait_ddc(datacentre.pull(ddc), entries=1)
    datacentre.activate("more", document(z=[host(HOSTS[ESX07]), subsystem(DISK)]))
    console.click("DDCs")
    console.click("Remove")
    console.expect(ESX07, "loses a last path", within="dialog")
    console.click("Remove")
    console.look("remove-ddc")
    assert datacentre.items("/v1/ddcs")
    console.click("Go on, though a host loses its last path to a subsystem.")
    console.confirm("Remove")
    assert datacentre.items("/v1/ddcs") == []
    console.click("Settings")
    console.click("Change zoning_enabled")
    console.expect("flash-oracle", "Paths lost: 0", within="dialog")
    console.click("Go on, though the guard objects to this change.")
    console.confirm("Change")
    assert not datacentre.get("/v1/settings")["zoning_enabled"]
    console.look("settings")


def test_what_waits_is_approved_once_though_the_answer_is_lost(zoned, console):
    zoned.add("disk1")
    zoned.activate("g", document(z=[host(WEB), subsystem(DISK)]))
    zoned.ddc().register(nvme.entry(DISK, "192.0.2.51"))
    link = Lossy(zoned.api, lambda sent: not link.count and b"Idempotency-Key" in sent[-1])
    console.sign_in(zoned, through=link)
    console.expect(f"cdcctl registrants approve {nvme.DDC}")
    console.click(f"Approve {nvme.DDC}")
    console.expect("Paths gained: 1.", within="dialog")
    console.confirm("Approve")
    console.expect("No registrant waits for approval.")
    assert link.count == 1 and len(zoned.discover(WEB).subsystems) == 2


def test_a_timeline_and_the_audit_log_are_filtered_in_the_zone_that_they_show(zoned, console):
    zoned.add("disk1")
    zoned.activate("g", document(z=[host(WEB), subsystem(DISK)]))
    zoned.discover(WEB)
    zoned.ctl("deactivate", "g", "--force", "--comment", MARKUP)
    lost = datetime.fromisoformat(zoned.items("/v1/timeline", host=WEB)[-1]["time"])
    # In one of these the date is not that of UTC.
    name, hours = ("Etc/GMT+12", -12) if lost.hour < 12 else ("Etc/GMT-12", 12)
    shown = (lost + timedelta(hours=hours)).isoformat(" ")[:19]
    console.driver.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": name})
    console.sign_in(zoned)
    for page, words in ("Timeline", "it was unzoned"), ("Audit log", "zonegroup.deactivate"):
        console.click(page)
        console.type("Host", "nobody")
        console.click("Filter")
        console.expect("No host or subsystem is known as nobody")
        for typed in shown[:10], shown:
            console.type("Host", WEB)
            console.type(f"Since ({name})", typed)
            console.type(f"Until ({name})", typed)
            console.click("Filter")
            wait_for(lambda: f"until={quote(typed)}" in console.driver.current_url)
            console.expect(shown, words, MARKUP)
            console.look(f"{page} {len(typed)}")
