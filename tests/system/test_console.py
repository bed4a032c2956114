"""The web console, in Chromium."""
import pytest
from selenium.webdriver import Keys

from support import nvme
from support.browser import browser
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"
WEB, DISK = nqn("web1"), nqn("disk1")
pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture
def console():
    with browser() as opened:
        yield opened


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
    console.expect("Paths gained: 1. Paths lost: 0.", WEB, DISK, within="dialog")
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
    console.expect("zonegroup.rollback")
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
        for words in clicks:
            console.click(words)
        console.expect(MARKUP)
        assert not console.driver.find_elements("css selector", "img, b, i")
    console.expect("This token can only look")
    assert not console.driver.find_elements("css selector", "main button")
    zoned.ctl("token", "revoke", "guest")
    console.expect("expired or was revoked")


@pytest.mark.parametrize("count", [10, 3000])
def test_every_page_with_few_hosts_and_with_thousands(make_cluster, make_ddc, console, count):
    node = make_cluster(3 if count == 10 else 1)[0]
    hosts, volumes = [f"web{i:02}" for i in range(count)], [f"vol{i:02}" for i in range(count)]
    node.call("POST", "/v1/subsystems", [port(name, address, symbolic_name=f"Array {i % 3} {name}")
                                         for i, name in enumerate(volumes)
                                         for address in ("192.0.2.50", "198.51.100.50")])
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
                        ("Zoning", "production"), ("production", "Roll back to 1"), ("Hosts", hosts[9]),
                        ("Matrix", "vol09")):
        console.click(words)
        console.expect(text)
        console.look(f"{words.split()[0].lower()}-{count}")
    if count > 20:
        console.click("Next hosts")
        console.expect("web39", "vol39", within="table")
    console.type("Filter hosts", hosts[-1])
    wait_for(lambda: "web01" not in console.text("table") and hosts[-1] in console.text("table"))
    console.use(f'//a[@aria-label="{nqn(hosts[-1])} sees {nqn("vol00")} on 2 paths"]',
                lambda it: it.send_keys(Keys.RIGHT))
    console.driver.switch_to.active_element.send_keys(Keys.RIGHT)
    console.driver.switch_to.active_element.send_keys(Keys.ENTER)
    console.expect(f"does not see {nqn('vol01')}", "none of the host's zones has the subsystem",
                   f"production / {hosts[-1]}")
    console.click("Dark")
    console.look(f"host-{count}")
