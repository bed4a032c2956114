from ..module_utils.api import REQUIRED, STATE, Api, route, spell_address

DOCUMENTATION = """
module: drain
short_description: Keeps an address or a port out of every page, or ends that
description: Keeps an address or a port out of every page, or ends that.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  address:
    description: ADDR for all its ports, or ADDR:PORT.
    type: str
    required: true
  state:
    description: Whether the drain is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Take a port out for maintenance
  cdcd.cdcd.drain:
    address: 192.0.2.10:4420
"""


def spell(address: str) -> str:
    ip, bracket, port = address.lstrip("[").partition("]")
    return f"[{spell_address(ip)}]{port}" if bracket and port else spell_address(ip)


def main() -> None:
    api = Api(address=REQUIRED, state=STATE)
    address = spell(api.given["address"].strip())
    drained = any(it["address"] == address for it in api.items(route("drains")))
    if drained == (api.given["state"] == "present"):
        api.end()
    if drained:
        api.change("DELETE", route("drains", address), None, {"drained": True}, {"drained": False})
    api.change("POST", route("drains"), {"address": address}, {"drained": False}, {"drained": True},
               force=api.given["force"])


if __name__ == "__main__":
    main()
