"""DH-HMAC-CHAP and TLS on the NVMe side, and the settings that ask for them."""
import itertools
import struct

import pytest

from support import auth, nvme, zoning
from support.auth import Failure, authenticate, derive_psk, new_key, new_psk, secure
from support.cluster import nqn, wait_for
from support.ddc import kickstart, record
from support.nvme import DDC, HOST, entry

A, OTHER = nqn("a"), nqn("other")
ATR, DENIED, INVALID_HOST, AUTH_REQUIRED = 1 << 17, 0x015, 0x184, 0x191


def give(node, name=HOST, **keys):
    node.call("PUT", f"/v1/credentials/{name}", keys)


def connect(node, name=HOST, source=None, **options):
    host = node.dial(name, source).initialize()
    assert host.connect(**options).result & ATR
    return host


def names(host):
    assert host.set_property(0x14, 0x00460001).status == 0
    return host.log().names


def test_every_hash_and_group_one_way_and_both_ways(node):
    node.add("a")
    for turn, (hash_id, group) in enumerate(itertools.product((1, 2, 3), range(6))):
        key, theirs = new_key(turn % 4, (32, 48, 64)[turn % 3]), new_key(group % 4) if turn % 5 else None
        give(node, dhchap_key=key, dhchap_ctrl_key=theirs)
        subnqn = node.get("/v1/cluster")["nqn"] if turn % 2 else nvme.WELL_KNOWN
        host = connect(node, subnqn=subnqn)
        assert authenticate(host, key, theirs, [hash_id], [group], subnqn) == (hash_id, group)
        assert names(host) == [A]
    assert authenticate(host, key, subnqn=subnqn) == (3, 1) and host.log().names == [A]


def test_nothing_is_given_before_or_after_a_failure(node):
    key = new_key()
    give(node, dhchap_key=key)
    node.configure(dhchap_min_group_bits=3072)
    host = connect(node)
    assert {host.get_log(0x70, 1024).status, host.set_property(0x14, 1).status, host.connect().status,
            host.dim([entry(A)]).status} == {AUTH_REQUIRED}
    assert node.items("/v1/connections") == []
    for reason, options in [
            (1, dict(key=new_key())), (1, dict(controller_key=new_key())), (3, dict(channel=2)),
            (4, dict(hashes=[7])), (5, dict(groups=[0, 1])), (6, dict(tamper=lambda it: it[:40])),
            (6, dict(tamper=lambda it: it[:-384] + (1).to_bytes(384, "big"))),
            (7, dict(tamper=lambda it: struct.pack("<H2xH10x", 0x0401, 77)))]:
        with pytest.raises(Failure, match=str(reason)):
            authenticate(connect(node), **{"key": key, **options})
    assert node.items("/v1/hosts") == [] and authenticate(host, key) == (3, 2)
    with pytest.raises(Failure):
        authenticate(node.host(OTHER), key)


def test_an_address_that_keeps_failing_is_held_back(node):
    key, guesser = new_key(), f"{node.cluster.network}.66"
    give(node, dhchap_key=key)
    for guess in [*(new_key() for _ in range(20)), key]:
        with pytest.raises(Failure):
            authenticate(connect(node, source=guesser), guess, groups=[0])
    assert node.metric('cdcd_nvme_authentications_total{result="throttled"}') == 1
    authenticate(connect(node), key)


def test_a_change_of_keys_ends_that_nqns_connections(cluster):
    key, anonymous, bystander = new_key(), cluster[1].host(), cluster[1].host(OTHER)
    give(cluster[0], dhchap_key=key)
    assert anonymous.is_closed()
    cluster[2].kill()
    host = connect(cluster[2].start())
    authenticate(host, key)
    give(cluster[2], dhchap_key=key)
    assert names(host) == []
    cluster[0].call("DELETE", f"/v1/credentials/{HOST}")
    assert host.is_closed() and bystander.log().names == cluster[2].discover().names == []


def test_requiring_it_of_ddcs_and_of_everyone(zoned):
    key, host, earlier = new_key(), zoned.host(), zoned.ddc(OTHER)
    give(zoned, DDC, dhchap_key=key)
    zoned.configure(require_authentication="ddcs")
    assert earlier.is_closed() and zoned.dial(OTHER).initialize().connect(cattr=0x10).status == INVALID_HOST
    assert host.dim([entry(A)]).status == zoning.lookup(host, zoning.ADD, "g").status == DENIED
    host.register_host()
    ddc = connect(zoned, DDC, cattr=0x10)
    authenticate(ddc, key)
    assert names(ddc) == [] and ddc.dim([entry(A)]).status == 0
    zoned.configure(require_authentication="everyone")
    assert host.is_closed() and zoned.dial().initialize().connect().status == INVALID_HOST


def test_who_may_register(node, make_ddc):
    inside, outside = (f"{node.cluster.network}.{n}" for n in (50, 200))
    node.configure(register_nqns=[DDC], register_subnets=[f"{node.cluster.network}.0/25"])
    assert [node.ddc(name, source=source).dim([entry(A)]).status for name, source in (
        (OTHER, inside), (DDC, outside), (DDC, inside))] == [nvme.BAD_DISCOVERY, nvme.BAD_DISCOVERY, 0]
    node.host(source=outside).register_host()
    assert kickstart(node.nvme, [record()], outside)[0] == 2
    make_ddc(node, [entry(nqn("b"))], nqn=OTHER)
    assert kickstart(node.nvme, [record()], inside)[0] == 0
    node.wait_ddc(last_error="register_nqns", entries=0)


@pytest.mark.parametrize("version,compat,groups", [(0, False, "P-256"), (1, False, "P-384"),
                                                   (0, True, "X25519"), (1, True, "P-256")])
def test_openssl_discovers_over_tls(node, version, compat, groups):
    text, many = new_psk(), [nqn(f"s{i:04}") for i in range(2000)]
    # A v1 identity shows by itself how it was derived.
    give(node, tls_psk=text, tls_compat=compat and not version)
    host = secure(node.dial(), *derive_psk(text, HOST, version=version, compat=compat),
                  groups=groups).start(3)
    host.register(*map(entry, many))
    assert host.log(piece=1 << 22).names == many


def test_tls_with_a_wrong_key_or_name_gives_nothing(node):
    text = new_psk()
    give(node, tls_psk=text)
    identity, key = derive_psk(text, HOST)
    for wrong in ((identity, bytes(32)), derive_psk(text, OTHER), derive_psk(text, HOST, A), ("", key)):
        with pytest.raises(ConnectionRefusedError):
            secure(node.dial(), *wrong)
    assert {node.dial().initialize().connect().status,
            secure(node.dial(OTHER), identity, key).initialize().connect().status,
            secure(node.dial(), identity,
                   key).initialize().connect(subnqn=node.get("/v1/cluster")["nqn"]).status
            } == {INVALID_HOST}


@pytest.mark.parametrize("transform, version", [(1, 0), (0, 1)])
@pytest.mark.parametrize("compat", [False, True])
def test_the_log_names_tls_compat_where_an_identity_hides_the_derivation(node, transform, version, compat):
    text = new_psk(transform)
    give(node, tls_psk=text, tls_compat=not compat)
    with pytest.raises(ConnectionRefusedError):
        secure(node.dial(), *derive_psk(text, OTHER, version=version))
    wait_for(lambda: "no TLS with" in node.log())
    assert "tls_compat" not in node.log()
    with pytest.raises(ConnectionRefusedError):
        secure(node.dial(), *derive_psk(text, HOST, version=version, compat=compat))
    wait_for(lambda: node.log().count("no TLS with") == 2)
    assert any(HOST in line and "tls_compat" in line for line in node.log().splitlines())


def test_a_listener_that_requires_tls(make_cluster):
    node, text = make_cluster().new_node(), new_psk(0)
    node.flags += ["--nvme-tls-listen", f"{node.ip}:8019"]
    give(node.start(), tls_psk=text)
    with pytest.raises(ConnectionResetError):
        nvme.Host((node.ip, 8019), OTHER).start()
    with secure(nvme.Host((node.ip, 8019)), *derive_psk(text, HOST)).start() as host:
        assert [(it.trsvcid, it.treq, it.tsas)
                for it in host.log().own] == [("8009", 0, b""), ("8019", 1, b"\2")]


@pytest.mark.parametrize("version", [0, 1])
def test_pulling_over_tls(node, make_ddc, version):
    def handshake(connection, command):
        if command.name == "icreq":
            secure(connection, *derive_psk(text, cdc, version=version), serve=True)

    text, cdc = new_psk(), node.get("/v1/cluster")["nqn"]
    node.configure(require_authentication="ddcs")
    node.pull(make_ddc(node, [entry(nqn(f"s{i}")) for i in range(99)], fault=handshake), tls=True,
              tls_identity_v0=not version)
    node.wait_ddc(last_error="has a tls_psk")
    give(node, cdc, tls_psk=text)
    node.wait_ddc(state="connected", entries=99)
    give(node, cdc, tls_psk=new_psk())
    node.wait_ddc(last_error="TLS failed", entries=99)


def test_a_pulled_ddc_cannot_borrow_a_name_that_has_keys(node, make_ddc):
    ddc = make_ddc(node, [entry(A)])
    give(node, DDC, dhchap_key=new_key(), dhchap_ctrl_key=new_key())
    node.pull(ddc)
    node.wait_ddc(last_error="has keys", entries=0)
    node.pull(ddc, nqn=DDC)
    node.wait_ddc(last_error="must prove itself", entries=0)
    node.call("DELETE", f"/v1/credentials/{DDC}")
    wait_for(lambda: node.discover().names == [A])


def test_bad_keys_are_refused_and_no_key_is_ever_shown(node):
    key = new_key()
    secret = key.split(":")[2]
    for body in [{}, {"dhchap_key": key[:-1]}, {"dhchap_key": key.replace(secret[:8], "A" * 8)},
                 {"tls_psk": key},
                 {"dhchap_key": auth.key_text(bytes(20))}, {"dhchap_ctrl_key": key}, {"dhchap_key": 7},
                 {"tls_psk": new_key(2, 48, "NVMeTLSkey")}, f'{{"dhchap_key" "{secret[:12]}"}}'.encode()]:
        refused = node.request("PUT", f"/v1/credentials/{HOST}", body)
        assert refused.status == 400 and secret[:12] not in str(refused.body)
    node.ctl("credentials", "set", HOST, "-", stdin=f'{{"dhchap_key": "{key}"}}')
    authenticate(connect(node), key)
    assert node.items("/v1/credentials") == [{"nqn": HOST, "keys": ["dhchap_key"], "tls_compat": False}]
    assert secret[:12] not in str([node.log(), node.get("/metrics"), node.items("/v1/audit")])
