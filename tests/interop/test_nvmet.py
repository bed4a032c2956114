"""The Linux kernel's target as a DDC that is pulled."""
import pytest

from support import guest, nvme
from support.cluster import nqn, wait_for
from support.zoning import document, host, subsystem

pytestmark = pytest.mark.xdist_group("linux")


@pytest.mark.parametrize("way", ["kickstart", "post"])
def test_changes_reach_a_zoned_host_and_outlive_the_owner(linux, cdc, way):
    a, b, c, hidden = (nqn(f"{way}-{name}") for name in ("a", "b", "c", "hidden"))
    cdc[0].activate("g", document(z=[host(nvme.HOST), *map(subsystem, (a, b, c))]))
    cdc[0].configure(zoning_enabled=True, presence_grace_seconds=5)
    linux.export(a)
    if way == "post":
        cdc[1].call("POST", "/v1/ddcs", {"traddr": guest.IP, "trsvcid": "4420", "header_digest": True,
                                         "data_digest": True})
    else:
        linux.run(f"cdcctl kickstart {cdc[1].ip} {guest.IP}:4420")
    status = cdc[1].wait_ddc(state="connected", entries=1, last_error=None)
    owner, = (node for node in cdc if node.name == status["owner"])
    survivor = next(node for node in cdc if node is not owner).sync()
    listening = survivor.host().listen()

    def told(*names):
        while True:
            assert listening.event() == nvme.DISCOVERY_EVENT
            log = listening.log()
            assert not any(it.eflags & nvme.NCC for it in log.subsystems)
            if log.names == list(names):
                return log

    assert listening.log().names == [a]
    linux.export(hidden)
    linux.export(b)
    assert {(it.traddr, it.trsvcid) for it in told(a, b).subsystems} == {(guest.IP, "4420")}
    linux.run(f"rm {guest.NVMET}/ports/4420/subsystems/{a}")
    told(b)
    owner.kill()
    linux.export(c)
    told(b, c)
    assert survivor.wait_ddc(state="connected")["owner"] != owner.name
    assert "ddc.lost" not in [it["action"] for it in survivor.items("/v1/audit")]


def test_a_subsystem_that_does_not_allow_the_cdc_can_be_pushed(linux, cdc):
    name = nqn("private")
    linux.export(name)
    linux.run(f"echo 0 >{guest.NVMET}/subsystems/{name}/attr_allow_any_host")
    cdc[0].ctl("--cacert", cdc[0].dir / "api.crt", "--endpoint", f"https://{cdc[0].ip}:8010",
               "ddc", "add", guest.IP, 4420)
    assert cdc[0].get("/v1/cluster")["nqn"] in cdc[0].wait_ddc(state="connected", entries=0)["hint"]
    linux.run(f"cdcctl register {cdc[0].ip}")
    pushed, = cdc[0].discover().subsystems
    assert (pushed.nqn, pushed.traddr, pushed.trsvcid, pushed.portid) == (name, guest.IP, "4420", 4420)
    linux.run(f"cdcctl register {cdc[0].ip} --deregister")
    wait_for(lambda: cdc[0].discover().names == [])


def test_stopping_and_starting_the_target_takes_no_entry_from_a_host(linux, cdc):
    def next_flags():
        assert listening.event()
        return [it.eflags & nvme.NCC for it in listening.log().subsystems]

    names, links = [nqn(f"restart{i:02}") for i in range(20)], f"{guest.NVMET}/ports/4420/subsystems"
    for name in names:
        linux.export(name)
    cdc[0].configure(presence_grace_seconds=2, ncc_shown_to="everyone")
    cdc[0].call("POST", "/v1/ddcs", {"traddr": guest.IP, "trsvcid": "4420"})
    cdc[0].wait_ddc(state="connected", entries=20)
    listening = cdc[0].host().listen()
    linux.run(f"for link in {links}/*; do rm $link; done")
    assert next_flags() == [nvme.NCC] * 20
    cdc[0].configure(presence_grace_seconds=30)
    linux.run(f"ln -s {guest.NVMET}/subsystems/{names[0]} {links}/")
    cdc[0].wait_ddc(held_removals=19)
    linux.run(f"for name in {' '.join(names[1:])}; do ln -s {guest.NVMET}/subsystems/$name {links}/; done")
    assert next_flags() == [0] * 20
