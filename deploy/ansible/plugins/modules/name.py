from ..module_utils.api import REQUIRED, STATE, Api, route

DOCUMENTATION = """
module: name
short_description: Keeps the name of an NQN
description: Keeps the name of an NQN.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  nqn:
    description: The NQN.
    type: str
    required: true
  name:
    description: Its name. Needed unless the state is absent.
    type: str
  state:
    description: Whether it is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Name a host
  cdcd.cdcd.name:
    nqn: nqn.2026-01.org.example:db1
    name: db1
"""


def main() -> None:
    api = Api(nqn=REQUIRED, name={"type": "str"}, state=STATE)
    path = route("names", api.given["nqn"])
    found = api.get(path)
    now = found["name"] if found and found["source"] == "admin" else None
    if api.given["state"] == "absent":
        if not now:
            api.end()
        api.change("DELETE", path, None, now, None, forcible=False)
    if now and now == api.given["name"]:
        api.end()
    api.change("PUT", path, {"name": api.given["name"] or ""}, now, api.given["name"], forcible=False)


if __name__ == "__main__":
    main()
