"""What the console shows is what the cluster says, and says where it is not all of it."""
import random
import re
import signal

import pytest

from support import nvme
from support.cluster import nqn, port, wait_for
from support.datacentre import ARRAYS, ESX07, HOSTS
from support.zoning import document, host, subsystem

WEB, DISK = nqn("web1"), nqn("disk1")
PICKER = "Search, or type a whole name or NQN"
pytestmark = pytest.mark.xdist_group("browser 2")


def all_of(console, selector, attribute="innerText"):
    return console.driver.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(it => it[arguments[1]])", selector, attribute)


def test_explain_and_the_matrix_equal_the_pages_that_hosts_read(make_cluster, console):
    for seed in range(3):
        chance, node = random.Random(seed), make_cluster(1)[0]
        addresses = [f"{node.cluster.network}.{100 + it}" for it in range(4)]
        hosts, disks = [f"h{it}" for it in range(4)], [f"s{it}" for it in range(3)]
        node.call("POST", "/v1/subsystems", [port(it, f"192.0.2.{side}") for it in disks for side in (1, 2)])
        node.activate("g", document(**{f"z{it}": [
            chance.choice([host(nqn(name)), host(nqn(name), ip=ip), host(nqn(name), ip=ip), host(ip=ip)]),
            subsystem(nqn(chance.choice(disks)), **chance.choice([{}, {"ip": "192.0.2.1"}]))]
            for it in range(8) for name, ip in [(chance.choice(hosts), chance.choice(addresses))]}))
        pages, links = {}, []
        for name in hosts:
            left, *used = chance.sample(addresses, chance.randint(2, 3))
            node.discover(nqn(name), left)
            for ip in used:
                links.append(node.host(nqn(name), ip))
                pages[name, ip] = [it.nqn for it in links[-1].log().subsystems]
        wait_for(lambda: {(name, it["ip"]) for name in hosts for it in node.get("/v1/view", host=nqn(name))["addresses"]
                          if it["connected"]} == set(pages))
        console.sign_in(node)
        console.click("Matrix")
        console.expect(*hosts, *disks, within="table")
        cells = {(name, ip, disk): int(count or 0) for label in all_of(console, ".matrix td a", "ariaLabel")
                 for name, ip, disk, count in re.findall(r"^(h\d)(?: at (\S+))? .* (s\d)(?: on (\d))?", label)}
        for (name, ip), page in pages.items():
            assert [cells.get((name, ip, it), cells.get((name, "", it))) for it in disks] == [
                page.count(nqn(it)) for it in disks], (seed, name, ip)
        for name in hosts:
            disk = nqn(chance.choice(disks))
            console.go("host", nqn=nqn(name), subsystem=disk)
            said = [f"From {ip}, the host {'sees' if disk in page else 'does not see'} {disk}."
                    for (own, ip), page in pages.items() if own == name]
            console.expect(nqn(name), *said)
            assert sorted(it for it in all_of(console, ".note") if it.startswith("From")) == sorted(said)


def test_a_name_in_the_wrong_case_is_hinted_at_though_another_zone_has_it_right(zoned, console):
    zoned.add("disk1", "disk2")
    zoned.discover(WEB)
    zoned.activate("g", document(right=[host(WEB), subsystem(nqn("disk2"))],
                                 wrong=[host(nqn("Web1")), subsystem(DISK)]))
    console.sign_in(zoned)
    console.go("host", nqn=WEB, subsystem=DISK)
    console.expect("does not see", nqn("Web1"), "case")


def test_the_picker_offers_what_was_typed_and_reaches_every_member(zoned, console):
    zoned.discover(nqn("web10"))
    zoned.call("PUT", "/v1/zoning/aliases/many", {"members": [host(nqn(f"m{it:03}")) for it in range(450)]})
    console.sign_in(zoned)
    console.click("Aliases")
    console.click("Edit many")
    console.type(PICKER, WEB)
    console.expect(nqn("web10"), "has not registered as a host", within="dialog")
    console.click("Add this host")
    console.type(PICKER, "2001:db8::7")
    console.click("Add this address")
    for page in range(2, 6):
        console.click("Next")
        console.expect(f"Page {page}", within="dialog")
    console.expect("m449", within="dialog")
    console.type("Filter the members", "M377")
    wait_for(lambda: "m449" not in console.text("dialog") and "m377" in console.text("dialog"))
    console.click("Remove")
    console.confirm("Save")
    members = zoned.get("/v1/zoning/aliases/many")["members"]
    assert host(WEB) in members and members[-1]["ip"] == "2001:db8::7" and host(nqn("m377")) not in members


def test_every_name_on_the_screen_can_be_searched_for(zoned, console):
    def search(text, found, other):
        console.type("Search by NQN, address or name", text)
        wait_for(lambda: found in console.text("table") and other not in console.text("table"), text)

    for name in ("a", "b"):
        zoned.discover(nqn(name))
    zoned.call("PUT", f"/v1/names/{nqn('a')}", {"name": "Émile"})
    zoned.call("PUT", "/v1/zoning/aliases/Payroll", {"members": [host(nqn("b"))]})
    zoned.add("disk1")
    zoned.configure(presence_grace_seconds=1)
    with zoned.ddc() as array:
        array.register(nvme.entry(nqn("gone"), "192.0.2.9"))
    console.sign_in(zoned)
    console.click("Hosts")
    search("e\u0301mile", "Émile", "Payroll")
    search("payroll", "Payroll", "Émile")
    console.click(nqn("b"))
    console.click("Set the name")
    console.type("Name", "E\u0301mile\n")
    console.expect("is taken by", nqn("a"), within="dialog")
    console.confirm("Cancel")
    console.click("Subsystems")
    console.click("With a warning")
    wait_for(lambda: "not connected" in console.text("table") and DISK not in console.text("table"))


def test_back_keeps_the_search_and_the_page_and_an_emptied_page_gives_way(zoned, console):
    zoned.add("other", *(f"vol{it:02}" for it in range(51)))
    console.sign_in(zoned)
    console.click("Subsystems")
    console.type("Search by NQN, address or name", "vol")
    console.expect("vol49")
    console.click("Next")
    console.click(nqn("vol50"))
    console.expect("Its ports")
    console.driver.back()
    console.expect("Page 2", "vol50")
    assert console.value("Search by NQN, address or name") == "vol"
    zoned.call("DELETE", f"/v1/subsystems/{zoned.items('/v1/subsystems', nqn=nqn('vol50'))[0]['id']}")
    console.expect("vol00")


def test_a_node_that_hangs_is_not_shown_as_ready(zoned, console):
    console.sign_in(zoned)
    console.expect("1 of 1")
    zoned.process.send_signal(signal.SIGSTOP)
    console.expect("This node does not answer", within="#banner")
    wait_for(lambda: "1 of 1" not in console.text(), timeout=15)
    zoned.process.send_signal(signal.SIGCONT)
    console.expect("1 of 1")


def test_the_revocation_that_is_approved_is_the_one_that_waits_now(zoned, make_agent, console):
    agent = make_agent([zoned], "--enforce", "--grace", 0, "--revoke-max", 0)
    agent.target.export(DISK)
    zoned.activate("g", document(z=[host(WEB), host(nqn("db")), subsystem(DISK)]))
    agent.start()
    wait_for(lambda: len(agent.target.hosts(DISK)) == 2)
    console.sign_in(zoned)
    console.click("DDCs")
    for kept in (WEB, nqn("db")):
        zoned.activate("g", document(z=[host(kept), subsystem(DISK)]), force=True)
        wait_for(lambda: [it["host"] != kept for it in (zoned.get(f"/v1/agents/{agent.name}")["waiting"]
                                                        or {"sample": []})["sample"]] == [True])
        console.expect("waits for approval")
    console.click("Review the revocation")
    console.expect(WEB, within="dialog")
    console.confirm("Revoke")
    wait_for(lambda: agent.target.hosts(DISK) == {nqn("db")})


SCREENS = [("overview", {}), ("hosts", {}), ("host", {"nqn": HOSTS[ESX07], "subsystem": "archive"}),
           ("subsystems", {}), ("subsystem", {"nqn": ARRAYS["archive"]}), ("ddcs", {}), ("registrants", {}),
           ("matrix", {}), ("zoning", {}), ("group", {"name": "prod"}), ("aliases", {}), ("alias", {"name": "esx"}),
           ("reviews", {}), ("review", {"id": 1}), ("timeline", {"subsystem": "archive"}), ("audit", {}),
           ("record", {"id": 3}), ("doctor", {}), ("settings", {})]


def test_every_screen_fits_a_desk_and_a_phone(datacentre, make_ddc, console):
    datacentre.pull(make_ddc(datacentre), trsvcid="1")
    datacentre.call("POST", "/v1/drains", {"address": "10.1.1.4"}, comment="a new optic")
    datacentre.call("POST", "/v1/zoning/config/prod/zones/esx/members", host(HOSTS[ESX07]),
                    activate=True, for_review=True)
    console.sign_in(datacentre)
    console.expect("Waiting for approval", "Review 1")
    console.click("Matrix")
    console.expect("oracle01", within="table")
    columns = all_of(console, ".matrix thead th")
    assert sorted(columns) == sorted(ARRAYS)
    console.click("Next hosts")
    console.expect("Page 2")
    assert all_of(console, ".matrix thead th") == columns
    for width, theme in ((1280, "light"), (400, "dark")):
        console.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False})
        console.driver.execute_script("document.documentElement.className = arguments[0]", theme)
        for page, query in SCREENS:
            console.go(page, **query)
            console.look(f"{page}-{width}")
            assert console.driver.execute_script("return document.documentElement.scrollWidth") <= width, page
            # A name that breaks every few letters makes a row many lines high.
            assert max(all_of(console, "td .named > bdi", "offsetHeight"), default=0) < 70, page
