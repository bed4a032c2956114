"""The console's dialogs, while others work beside them and answers get lost."""
import pytest
from selenium.webdriver import ActionChains, Keys

from drills.lossy import Lossy
from support import directories, nvme
from support.cluster import nqn, port, wait_for
from support.zoning import document, host, subsystem

WEB, DB, DISK = nqn("web1"), nqn("db1"), nqn("disk1")
GROUP = "/v1/zoning/config/g"
pytestmark = pytest.mark.xdist_group("browser")


@pytest.fixture
def node(zoned):
    """One host is zoned with both ports of one subsystem."""
    zoned.call("POST", "/v1/subsystems", [port("disk1", "192.0.2.1"), port("disk1", "192.0.2.2")])
    zoned.activate("g", document(z=[host(WEB), subsystem(DISK)]))
    zoned.web = zoned.host(WEB)
    wait_for(lambda: zoned.items("/v1/hosts"))
    return zoned


def open_group(console, node, **options):
    console.sign_in(node, **options)
    for words in ("Zoning", "g", "Take the lock"):
        console.click(words)
    console.expect("You hold the lock")


def zones(node):
    return {it["name"]: it["members"] for it in node.get(GROUP)["zones"]}


def paths(node, name=WEB):
    return [it.traddr for it in node.discover(name).subsystems]


def refused(console, *words):
    console.expect(*words, within="dialog")
    assert not [it for it in ("If-Match", "Lock-Token", "traddr", "=true", "/v1/", "JSON") if it in console.text()]


@pytest.mark.parametrize("meanwhile", [None, {"z": [host(DB)]}, {}], ids=["untouched", "edited", "deleted"])
def test_a_dialog_that_outlives_its_lock_erases_nothing(node, console, meanwhile):
    open_group(console, node)
    console.click("Edit z")
    console.type("Search, or type a whole name or NQN", "192.0.2.77")
    console.click("Add this address")
    node.call("DELETE", "/v1/zoning/locks/g", force=True)
    console.expect("Changes need the lock")
    console.click("Save")
    refused(console, "Your lock has ended", "ip 192.0.2.77")
    if meanwhile is not None:
        node.call("PUT", GROUP, document(**meanwhile))
    console.click("Take the lock again")
    wait_for(lambda: "Your lock has ended" not in console.text())
    if meanwhile is None:
        console.confirm("Save")
        assert zones(node)["z"][-1]["ip"] == "192.0.2.77"
    else:
        console.click("Save")
        refused(console, "Somebody else has changed this", "ip 192.0.2.77")
        assert zones(node) == meanwhile


def test_a_last_path_is_asked_about_though_the_preview_had_none(node, console):
    console.sign_in(node)
    console.click("Subsystems")
    console.click(DISK)
    console.click("Remove 192.0.2.1:4420")
    console.expect("Paths lost: 1.", within="dialog")
    node.call("DELETE", "/v1/subsystems/2")
    # The second Enter was meant for the first preview.
    console.type("Comment", "spare\n")
    console.expect("the effect is no longer what you saw", "loses its last path", within="dialog")
    ActionChains(console.driver).send_keys(Keys.ENTER).perform()
    console.click("Remove")
    assert paths(node) == ["192.0.2.1"] and console.value("Comment") == "spare"
    console.click("Go on, though a connected host loses its last path to a subsystem.")
    console.confirm("Remove")
    assert paths(node) == []


def test_an_activation_and_an_undo_apply_once_though_their_answers_are_lost(node, console):
    def loses(sent):
        return link.count < wanted and b"Idempotency-Key" in sent[-1] and b"/locks/" not in sent[-1]

    link, wanted = Lossy(node.api, loses), 2
    node.activate("g", document(z=[host(WEB), subsystem(DISK)], y=[host(DB), subsystem(DISK)]))
    node.call("PUT", f"{GROUP}/zones/x", {"members": [host(nqn("third")), subsystem(DISK)]})
    open_group(console, node, through=link)
    console.click("Preview and activate")
    console.confirm("Activate")
    assert link.count == 2 and paths(node, nqn("third"))
    wanted = 4
    console.click("Undo the last activation")
    console.use('//input[@type="checkbox"]', lambda it: it.click())
    console.confirm("Undo")
    assert link.count == 4 and sorted(zones(node)) == ["y", "z"] and paths(node, DB)


def test_an_undo_says_that_it_activates_and_what_it_discards(node, console):
    node.activate("g", document(z=[host(WEB), subsystem(DISK)], y=[host(DB)]))
    node.call("PUT", f"{GROUP}/zones/draft", {"members": []})
    open_group(console, node)
    console.click("Undo the last activation")
    console.expect("has edits that are not active, and this discards them", "draft", within="dialog")
    console.confirm("Cancel")
    console.click("Deactivate")
    console.click("Go on, though a connected host loses its last path to a subsystem.")
    console.confirm("Deactivate")
    console.click("Undo the deactivation")
    console.expect("this activates its generation 2 again", "draft", within="dialog")
    assert "draft" in zones(node)


def test_signing_out_without_a_quorum_says_that_the_token_lives(ldap, make_cluster, console):
    node, other = make_cluster(2, *ldap.flags, "--ldap-uri", f"ldap://{ldap.ip}:3890")
    node.configure(directory_groups=[{"group": directories.group("admins"), "role": "admin"}])
    console.driver.get("http://%s:%d/" % node.api)
    console.type("Name", "ada")
    console.type("Password", directories.password("ada") + "\n")
    console.expect("ldap:ada (admin)")
    other.kill()
    console.expect("No quorum")
    console.click("Sign out")
    console.expect("You are still signed in", "Its token works until", within="dialog")
    console.click("Forget it in this browser")
    console.expect("API token", "until an administrator revokes ldap:ada")


def test_a_port_is_added_and_a_ddcs_options_are_changed(node, make_ddc, console):
    node.wait_ddc(node.pull(make_ddc(node, [nvme.entry(nqn("pulled"))]), poll_seconds=77), entries=1)
    console.sign_in(node)
    console.click("Subsystems")
    console.click("Add a port")
    console.type("Subsystem", DISK)
    console.type("Address", "192.0.2.300\n")
    refused(console, "Address: ")
    console.type("Address", "192.0.2.3\n")
    console.expect("Paths gained: 1.", within="dialog")
    console.confirm("Add")
    assert len(paths(node)) == 3
    console.click("DDCs")
    console.expect("Polled every 77 s")
    console.click("Options")
    assert console.value("Seconds between polls") == "77"
    console.click("Header digests")
    console.confirm("Save")
    assert [(it["header_digest"], it["poll_seconds"]) for it in node.items("/v1/ddcs")] == [(True, 77)]


def test_settings_are_typed_as_people_do_and_a_refusal_keeps_the_text(node, console):
    def change(name, label, text):
        console.click(f"Change {name}")
        console.type(label, text + Keys.TAB)

    node.configure(directory_groups=[{"group": "cn=a", "role": "admin"}])
    console.sign_in(node)
    console.click("Settings")
    console.expect(*[it["meaning"] for it in node.items("/v1/settings/definitions")])
    change("presence_grace_seconds", "Value", "2m")
    console.expect("By default: 30", "120", within="dialog")
    console.confirm("Change")
    change("pull_subnets", "A subnet a line", "192.0.2.0/24\n198.51.100.0/40")
    refused(console, "Item 2: ")
    assert console.value("A subnet a line").endswith("/40")
    console.type("A subnet a line", "192.0.2.0/24" + Keys.TAB)
    console.expect('["192.0.2.0/24"]', within="dialog")
    console.confirm("Change")
    assert [node.get("/v1/settings")[it] for it in ("presence_grace_seconds", "pull_subnets")] == [
        120, ["192.0.2.0/24"]]
    change("all_hosts_nqns", "An NQN or a name a line", "wbe1")
    console.expect("'wbe1', which is neither an NQN nor a known name", within="dialog")
    console.confirm("Cancel")
    console.click("Change directory_groups")
    console.click("Remove this group")
    console.expect("no person can sign in any more", within="dialog")


def test_a_zone_is_not_named_with_dots_and_one_that_was_can_go(node, console):
    node.call("PUT", GROUP, document(**{"z": [host(WEB)], "..": []}))
    open_group(console, node)
    console.click("Rename z")
    console.type("Name", ".\n")
    refused(console, "Name: must be more than dots")
    console.confirm("Cancel")
    console.click("Delete ..")
    console.confirm("Delete")
    assert list(zones(node)) == ["z"]


def test_a_port_is_drained_and_a_host_replaced(node, console):
    console.sign_in(node)
    console.click("Subsystems")
    console.click(DISK)
    console.click("Drain 192.0.2.2:4420")
    console.expect("Paths lost: 1.", within="dialog")
    console.type("Comment", "a new optic")
    console.confirm("Drain")
    assert paths(node) == ["192.0.2.1"]
    console.click("Doctor")
    console.use('//tr[contains(., "a new optic")]//a[.="Go there"]', lambda it: it.click())
    console.expect("a new optic", "Drains")
    console.click("Undrain 192.0.2.2:4420")
    console.confirm("Undrain")
    console.click("Hosts")
    console.click(WEB)
    console.click("Replace it")
    console.type("New NQN", DB + "\n")
    console.click("Go on, though a connected host loses its last path to a subsystem.")
    console.confirm("Replace")
    console.expect(DB, within="h1")
    assert (paths(node), len(paths(node, DB))) == ([], 2)


def test_an_editors_change_waits_for_another_person(node, console):
    console.sign_in(node, node.ctl("token", "add", "ada", "editor").strip())
    for name in (DB, nqn("other")):
        for words in ("Zoning", "g", "Edit z"):
            console.click(words)
        console.type("Search, or type a whole name or NQN", name)
        console.click("Add this host")
        console.click("Send for review")
        console.expect("Paths gained: 2.", within="dialog")
        console.confirm("Send for review")
        console.expect("Another person must approve it", name)
    console.click("Withdraw")
    console.confirm("Withdraw")
    assert paths(node, DB) == [] and len(zones(node)["z"]) == 2
    node.call("PUT", f"/v1/names/{DISK}", {"name": "payroll"})
    console.click("Sign out")
    console.type("API token", node.cluster.token + "\n")
    console.click("Reviews")
    console.click("Review 1")
    console.click("Approve")
    console.expect("Paths gained: 2.", DB, f"payroll ({DISK})", within="dialog")
    console.confirm("Approve")
    console.expect("It is approved, by admin")
    assert len(paths(node, DB)) == 2 and paths(node, nqn("other")) == []


def test_a_zoning_change_by_keyboard_alone(node, console):
    def press(*keys):
        ActionChains(console.driver).send_keys(*keys).perform()

    def reach(words):
        def has_focus():
            press(Keys.TAB)
            return words == console.driver.execute_script(
                "const it = document.activeElement; return it.ariaLabel || it.labels?.[0]?.innerText || it.innerText")

        wait_for(has_focus, words)

    def choose(words):
        reach(words)
        press(Keys.ENTER)

    console.driver.get("http://%s:%d/" % node.api)
    console.expect("API token")
    press(node.cluster.token, Keys.ENTER)
    for words in ("Zoning", "g", "Take the lock", "Edit z"):
        choose(words)
    reach("Search, or type a whole name or NQN")
    press(DB)
    for words in ("Add this host", "Save", "Preview and activate", "Activate"):
        choose(words)
    wait_for(lambda: len(paths(node, DB)) == 2)
