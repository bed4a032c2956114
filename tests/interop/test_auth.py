"""DH-HMAC-CHAP with the Linux kernel, at either end."""
import subprocess

import pytest

from support import guest
from support.auth import new_key
from support.cluster import nqn

pytestmark = pytest.mark.xdist_group("linux")
WHO = f"hostnqn={guest.HOST},hostid={guest.HOST[-36:]}"


@pytest.mark.parametrize("transform,bits", [(0, 0), (1, 3072), (3, 8192)])
def test_the_kernel_authenticates_to_the_cdc(linux, cdc, transform, bits):
    key, theirs = (subprocess.check_output(["nvme", "gen-dhchap-key", f"--hmac={transform}",
                                            f"--nqn={guest.HOST}"],
                                           text=True).strip() for _ in range(2))
    cdc[0].add("a")
    cdc[0].configure(dhchap_min_group_bits=bits)
    cdc[0].call("PUT", f"/v1/credentials/{guest.HOST}", {"dhchap_key": key, "dhchap_ctrl_key": theirs})
    node = cdc[1].sync()
    for secrets in ("", f",dhchap_secret={new_key()}",
                    f",dhchap_secret={key},dhchap_ctrl_secret={new_key()}"):
        with pytest.raises(AssertionError):
            linux.attach(node.ip, WHO + secrets)
    assert node.metric('cdcd_nvme_command_duration_seconds_count{command="get_log_page"}') == 0
    for secrets in (f",dhchap_secret={key}", f",dhchap_secret={key},dhchap_ctrl_secret={theirs}"):
        device = linux.attach(node.ip, WHO + secrets)
        assert linux.subsystems(node.ip, f"-d {device}") == [nqn("a")]
        linux.reset()


def test_the_cdc_authenticates_with_the_kernels_target(linux, cdc):
    """Linux's discovery subsystem never asks for it, so the CDC is pointed at one that does."""
    name, own, key, theirs = nqn("guarded"), cdc[0].get("/v1/cluster")["nqn"], new_key(1), new_key(2, 48)
    linux.export(name)
    linux.run(f"""
        cd {guest.NVMET}; mkdir hosts/{own}; echo 0 >subsystems/{name}/attr_allow_any_host
        ln -s $PWD/hosts/{own} subsystems/{name}/allowed_hosts/; cd hosts/{own}
        echo -n {key} >dhchap_key; echo -n {theirs} >dhchap_ctrl_key; echo -n ffdhe4096 >dhchap_dhgroup""")
    cdc[0].call("POST", "/v1/ddcs", {"traddr": guest.IP, "trsvcid": "4420", "nqn": name})
    cdc[0].wait_ddc(last_error="asks for authentication")
    cdc[0].call("PUT", f"/v1/credentials/{name}", {"dhchap_key": key, "dhchap_ctrl_key": new_key()})
    cdc[0].wait_ddc(last_error="authentication failed")
    cdc[0].call("PUT", f"/v1/credentials/{name}", {"dhchap_key": key, "dhchap_ctrl_key": theirs})
    assert cdc[0].wait_ddc(last_error="refused Get Log Page")["entries"] == 0
