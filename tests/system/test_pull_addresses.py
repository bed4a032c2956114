"""One DDC at several addresses, and DDCs that refer to others."""
import pytest

from support import nvme
from support.cluster import nqn, wait_for
from support.ddc import Array, Ddc
from support.nvme import entry

A, B, C = map(nqn, "abc")


@pytest.mark.parametrize("order", ["down first", "withdrawn first"])
@pytest.mark.parametrize("kind, left", [(Array, [A]), (Ddc, [A, B])])
def test_a_withdrawal_counts_for_the_address_that_is_down(node, make_ddc, kind, left, order):
    """Without ALLSUB the ports may list different entries, as those of Linux's target do."""
    node.configure(presence_grace_seconds=1)
    up, down = (make_ddc(node, [entry(A), entry(B)], number, kind) for number in (50, 51))
    for ddc in (up, down):
        node.wait_ddc(node.pull(ddc), state="connected", entries=2)
    if order == "down first":
        down.close()
        wait_for(lambda: any(it["ncc"] for it in node.items("/v1/subsystems")))
    up.change([entry(A)])
    node.wait_ddc(1, entries=1)
    down.close()
    wait_for(lambda: any(it["ncc"] for it in node.items("/v1/subsystems")))
    assert node.discover().names == left


def test_a_stranger_with_an_arrays_nqn_withdraws_nothing(node, make_ddc):
    node.wait_ddc(node.pull(make_ddc(node, [entry(A), entry(B)], 50, Array)), entries=2)
    stranger = make_ddc(node, [entry(B), entry(C)], 66, Array)
    node.ctl("kickstart", node.ip, "--source", stranger.ip)
    node.wait_ddc(2, entries=2, state="connected")
    stranger.change([entry(C)])
    node.wait_ddc(2, entries=1)
    assert node.discover().names == [A, B, C]


def referral(node, number):
    return entry(nvme.WELL_KNOWN, f"{node.cluster.network}.{number}", "8009", subtype=1)


def test_referrals_are_followed_within_bounds(node, make_ddc):
    def pulled():
        return [it.rpartition(":")[2] for it in node.discover().names if it != nvme.WELL_KNOWN]

    outside = make_ddc(node, [entry(nqn("outside"))], 200)
    chain = [make_ddc(node, [entry(nqn(f"s{n}")), *(referral(node, to) for to in (n + 1, 50, 200, 1))], n,
                      nqn=nqn(f"ddc{n}")) for n in range(50, 55)]
    node.configure(pull_subnets=[f"{node.cluster.network}.0/25"])
    node.wait_ddc(node.pull(chain[0]), state="connected")
    assert len(node.items("/v1/ddcs")) == 1
    node.pull(chain[0], follow_referrals=True)
    wait_for(lambda: pulled() == ["s50", "s51", "s52", "s53"])
    assert [it.get("referred_by") for it in node.items("/v1/ddcs")] == [None, 1, 2, 3]
    assert not outside.connections and not chain[4].connections
    chain[1].change([entry(nqn("s51"))])
    wait_for(lambda: pulled() == ["s50", "s51"])
    node.call("DELETE", "/v1/ddcs/1", force=True)
    assert node.items("/v1/ddcs") == node.discover().names == []
