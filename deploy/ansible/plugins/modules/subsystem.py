from ..module_utils.api import REQUIRED, STATE, Api, route, same_address

DOCUMENTATION = """
module: subsystem
short_description: Keeps a static entry for one port of a subsystem
description: Keeps a static entry for one port of a subsystem.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  nqn:
    description: The subsystem, or its name.
    type: str
    required: true
  traddr:
    description: Its address.
    type: str
    required: true
  trsvcid:
    description: Its port. Fibre Channel has none.
    type: str
    default: "4420"
  trtype:
    description: The transport.
    type: str
    choices: [tcp, rdma, fc]
    default: tcp
  fields:
    description: Other fields of the entry, such as portid.
    type: dict
    default: {}
  state:
    description: Whether it is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Register a port
  cdcd.cdcd.subsystem:
    nqn: nqn.2026-01.org.example:flash
    traddr: 192.0.2.10
"""


def main() -> None:
    api = Api(nqn=REQUIRED, traddr=REQUIRED, trsvcid={"type": "str", "default": "4420"}, state=STATE,
              trtype={"type": "str", "choices": ["tcp", "rdma", "fc"], "default": "tcp"},
              fields={"type": "dict", "default": {}})
    fields = api.typed("NewSubsystem", api.given["fields"])
    port = {**fields, "nqn": api.nqn(api.given["nqn"]), "trtype": api.given["trtype"],
            "traddr": api.given["traddr"], "trsvcid": "" if api.given["trtype"] == "fc" else api.given["trsvcid"]}
    now = next((it for it in api.items(route("subsystems"), nqn=port["nqn"])
                if (it["source"], it["trtype"]) == ("admin", port["trtype"]) and same_address(it, port)), None)
    if api.given["state"] == "absent":
        if not now:
            api.end()
        api.change("DELETE", route("subsystems", now["id"]), None, port, None)
    if now and fields.items() <= now.items():
        api.end()
    api.change("POST", route("subsystems"), {**(now or {}), **port}, now and {key: now.get(key) for key in port}, port)


if __name__ == "__main__":
    main()
