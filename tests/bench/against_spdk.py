"""Reads and visits beside SPDK's target, which polls, and so is paused while the others use its core."""
import contextlib
import json
import socket
import subprocess
from statistics import median

import rig
from support import auth, nvme
from support.cluster import fresh_network, nqn, wait_for

CLIENTS = 16


def peer(options):
    def rates(mode):
        theirs, entries = rig.rate(mode, CLIENTS, (ip, int(number)), options.seconds)
        assert entries == 8, "each host must see 8 entries"
        with rig.paused(options.peer_pid):
            return theirs, *(rig.rate(mode, CLIENTS, it, options.seconds)[0]
                             for it in (cluster[0].nvme, floor))

    if not options.peer:
        return
    ip, number = options.peer.rsplit(":", 1)
    with rig.floor() as floor, rig.cluster(1, rig.SERVER_CORE) as cluster:
        rig.populate(cluster[0], max(options.peer_entries // 5, CLIENTS), options.peer_entries)
        for mode in ("read", "visit"):
            runs = [rates(mode) for _ in range(options.pairs)]
            print(f"{mode}s: the peer has {median(theirs / least for theirs, _, least in runs):.0%} "
                  f"of the floor, and cdcd {median(ours / theirs for theirs, ours, _ in runs):.2f} "
                  "times its rate")


@contextlib.contextmanager
def spdk(program, field, key):
    """A target with eight subsystems, and the key for each host. Gives its address and its process id."""
    def call(method, **params):
        with socket.socket(socket.AF_UNIX) as link:
            link.connect(str(directory / "rpc"))
            link.sendall(json.dumps({"jsonrpc": "2.0", "id": 1, "method": method,
                                     **({"params": params} if params else {})}).encode())
            answer = json.loads(link.makefile().readline())
        assert "error" not in answer, answer
        return answer["result"]

    def listen(name, number, **more):
        call("nvmf_subsystem_add_listener", nqn=name, **more,
             listen_address={"trtype": "tcp", "adrfam": "ipv4", "traddr": ip, "trsvcid": str(number)})

    ip = f"{fresh_network()}.1"
    with rig.scratch() as directory, rig.process(
            program, "--no-huge", "-s", 1024, "--no-pci", "--disable-cpumask-locks", "-r", directory / "rpc",
            "-m", hex(1 << rig.SERVER_CORE), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as target:
        wait_for(lambda: call("framework_wait_init"), "SPDK")
        (directory / "key").touch(0o600)
        (directory / "key").write_text(key)
        call("keyring_file_add_key", name="key", path=str(directory / "key"))
        call("nvmf_create_transport", trtype="tcp")
        for i in range(8):
            call("nvmf_create_subsystem", nqn=nqn(f"s{i}"), allow_any_host=True)
            listen(nqn(f"s{i}"), 4420)
        call("nvmf_subsystem_allow_any_host", nqn=nvme.WELL_KNOWN, allow_any_host=False)
        for i in range(CLIENTS):
            call("nvmf_subsystem_add_host", nqn=nvme.WELL_KNOWN, host=nqn(f"h{i}"), **{field: "key"})
        listen(nvme.WELL_KNOWN, 8009, secure_channel=field == "psk")
        yield (ip, 8009), target.pid


def secure_visits(options, label, key, flags):
    def rate(address):
        visits, entries = rig.rate("visit", CLIENTS, address, 2 * options.seconds, flags=flags)
        assert entries in (8, 9), "each host must see 8 subsystems, and perhaps the controller itself"
        return visits

    def pair():
        theirs = rate(address)
        with rig.paused(pid):
            return rate(cluster[0].nvme), theirs

    tls = flags[0] == "-t"
    with rig.cluster(1, rig.SERVER_CORE) as cluster:
        rig.populate(cluster[0], CLIENTS, 8)
        for i in range(CLIENTS):
            cluster[0].call("PUT", f"/v1/credentials/{nqn(f'h{i}')}", {"tls_psk" if tls else "dhchap_key": key})
        with spdk(options.spdk, "psk" if tls else "dhchap_key", key) as (address, pid):
            pairs = [pair() for _ in range(options.pairs)]
    ratios = [ours / theirs for ours, theirs in pairs]
    print(f"{label}: {median(ours for ours, _ in pairs):.0f} visits/s, {median(ratios):.2f} times SPDK's "
          f"({min(ratios):.2f} to {max(ratios):.2f})")


def security(options):
    if not options.spdk:
        return
    key, psk = auth.new_key(), auth.new_psk()
    for group in (0, 1, 3):
        secure_visits(options, f"DH-HMAC-CHAP, group of {auth.BITS[group]} bits", key, ["-k", key, "-g", group])
    secure_visits(options, "TLS", psk, ["-t", psk])
