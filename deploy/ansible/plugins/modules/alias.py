from ..module_utils.api import MEMBERS, REQUIRED, STATE, Api, route, same_members

DOCUMENTATION = """
module: alias
short_description: Keeps the members of an alias
description: Keeps the members of an alias.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  name:
    description: The alias.
    type: str
    required: true
  members:
    description: All of them, as cdcctl takes them, such as host:db1 or subsystem:NQN,ip=192.0.2.10.
    type: list
    elements: str
    default: []
  state:
    description: Whether it is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Group the database servers
  cdcd.cdcd.alias:
    name: databases
    members: [host:db1, host:db2]
"""


def main() -> None:
    api = Api(name=REQUIRED, members=MEMBERS, state=STATE)
    name = api.given["name"]
    path = route("zoning", "aliases", name)
    now = api.get(path)
    if api.given["state"] == "absent":
        if not now:
            api.end()
        api.change("DELETE", path, None, now["members"], None, forcible=False)
    members = [api.member(it) for it in api.given["members"]]
    if now and same_members(now["members"], members):
        api.end()
    users = [it for it in api.get(route("plan"))["zonegroups"]
             if any({"alias": name} in zone["members"] for zone in it["zones"])]
    api.change("PUT", path, {"members": members}, now and now["members"], members, forcible=False,
               plan={"aliases": [{"name": name, "members": members}], "zonegroups": users} if users else None)


if __name__ == "__main__":
    main()
