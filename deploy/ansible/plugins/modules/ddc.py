from ..module_utils.api import REQUIRED, STATE, Api, route, same_address

DOCUMENTATION = """
module: ddc
short_description: Keeps a DDC that is pulled
description: Keeps a DDC that is pulled.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  traddr:
    description: Its address.
    type: str
    required: true
  trsvcid:
    description: Its port.
    type: str
    default: "8009"
  fields:
    description: Its options, such as poll_seconds. Those left out stay as they are.
    type: dict
    default: {}
  state:
    description: Whether it is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Pull from an array
  cdcd.cdcd.ddc:
    traddr: 192.0.2.10
"""


def main() -> None:
    api = Api(traddr=REQUIRED, trsvcid={"type": "str", "default": "8009"}, fields={"type": "dict", "default": {}},
              state=STATE)
    fields = api.typed("NewDdc", api.given["fields"])
    ddc = {**fields, "traddr": api.given["traddr"], "trsvcid": api.given["trsvcid"]}
    now = next((it for it in api.items(route("ddcs")) if same_address(it, ddc)), None)
    if api.given["state"] == "absent":
        if not now:
            api.end()
        api.change("DELETE", route("ddcs", now["id"]), None, ddc, None)
    if now and now["origin"] == "admin" and all(now.get(key, False) == it for key, it in fields.items()):
        api.end()
    kept = next((it for it in api.get(route("plan"))["ddcs"] if same_address(it, ddc)), None)
    api.change("POST", route("ddcs"), {**(kept or {}), **ddc}, kept, {**(kept or {}), **ddc})


if __name__ == "__main__":
    main()
