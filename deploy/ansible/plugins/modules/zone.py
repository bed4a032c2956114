from ..module_utils.api import MEMBERS, REQUIRED, STATE, Api, route, same_members

DOCUMENTATION = """
module: zone
short_description: Keeps a zone of a configured ZoneGroup, which is made if need be
description: Keeps a zone of a configured ZoneGroup, which is made if need be.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  group:
    description: The ZoneGroup.
    type: str
    required: true
  name:
    description: The zone.
    type: str
    required: true
  members:
    description: All of them, as cdcctl takes them, such as host:db1 or subsystem:NQN,ip=192.0.2.10.
    type: list
    elements: str
    default: []
  fabric_enforced:
    description: Whether the zone has that property.
    type: bool
    default: false
  activate:
    description: Also activate the ZoneGroup, in the same change. That makes one review of the two.
    type: bool
    default: false
  state:
    description: Whether it is to exist.
    type: str
    choices: [present, absent]
    default: present
"""

EXAMPLES = """
- name: Give them flash
  cdcd.cdcd.zone:
    group: prod
    name: database
    members: [alias:databases, subsystem:flash]
"""


def main() -> None:
    api = Api(group=REQUIRED, name=REQUIRED, members=MEMBERS, state=STATE,
              fabric_enforced={"type": "bool", "default": False}, activate={"type": "bool", "default": False})
    terms = {"forcible": api.given["activate"], "activate": api.given["activate"]}
    group, name = api.given["group"], api.given["name"]
    configured, path = api.get(route("zoning", "config", group)), route("zoning", "config", group, "zones", name)
    zones = configured["zones"] if configured else []
    now = next((it for it in zones if it["name"] == name), None)
    others = [it for it in zones if it is not now]
    if api.given["state"] == "absent":
        if not now:
            api.end()
        api.change("DELETE", path, None, now, None, **terms,
                   plan={"zonegroups": [{"name": group, "zones": others}]})
    zone = {"name": name, "members": [api.member(it) for it in api.given["members"]],
            **({"fabric_enforced": True} if api.given["fabric_enforced"] else {})}
    if now and same_members(now["members"], zone["members"]) and \
            now.get("fabric_enforced", False) == api.given["fabric_enforced"]:
        api.end()
    path, body = (path, zone) if configured else (route("zoning", "config", group), {"zones": [zone]})
    api.change("PUT", path, body, now, zone, **terms,
               plan={"zonegroups": [{"name": group, "zones": [*others, zone]}]})


if __name__ == "__main__":
    main()
