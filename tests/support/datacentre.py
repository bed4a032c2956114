"""A fabric with names as long as real ones."""
import uuid

from support import nvme
from support.cluster import port
from support.zoning import document, host, subsystem


def uuid_nqn(number):
    return f"nqn.2014-08.org.nvmexpress:uuid:{uuid.uuid5(uuid.NAMESPACE_DNS, str(number))}"


HOSTS = {f"{kind}{i:02}.frankfurt-2.datacentre.example.org": uuid_nqn(f"{kind}{i}")
         for kind, count in (("oracle", 6), ("backup", 4), ("esx", 50)) for i in range(1, count + 1)}
ARRAYS = {name: f"nqn.1988-11.com.example:array:00:{uuid_nqn(name)[-12:]}" for name in (
    "flash-oracle", "flash-vmware-1", "flash-vmware-2", "archive",
    "production-frankfurt-hall-A-replicated-array-gold", "production-frankfurt-hall-B-replicated-array-gold")}
ESX07 = "esx07.frankfurt-2.datacentre.example.org"


def populate(zoned):
    """Sixty named hosts with two addresses each, and six arrays, all zoned through aliases but for one."""
    zoned.configure(trusted_ddc_nqns=[nvme.DDC])
    zoned.host(nvme.DDC, cattr=0x18).register(
        *(nvme.host_entry(name, f"10.{side}.0.{i + 1}") for i, name in enumerate(HOSTS.values())
          for side in (1, 2)), etype=3)
    arrays = [subsystem(name) for name in ARRAYS.values()]
    zones = {"oracle": arrays[:1] + arrays[4:], "backup": arrays[3:5], "esx": arrays[1:3]}
    zoned.call("POST", "/v1/plan", {
        "names": [{"nqn": it, "name": name} for name, it in {**HOSTS, **ARRAYS}.items()],
        "subsystems": [port(name, f"10.{side}.1.{i + 1}") for i, name in enumerate(ARRAYS.values())
                       for side in (1, 2)],
        "aliases": [{"name": kind, "members": [host(it) for name, it in HOSTS.items()
                                               if name.startswith(kind) and name != ESX07]} for kind in zones],
        "zonegroups": [{"name": "prod", **document(**{kind: [{"alias": kind}, *members]
                                                      for kind, members in zones.items()})}]}, activate=True)
    return zoned
