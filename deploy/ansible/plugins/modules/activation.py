from ..module_utils.api import REQUIRED, Api, route

DOCUMENTATION = """
module: activation
short_description: Activates a ZoneGroup that has pending edits, or deactivates it
description: Activates a ZoneGroup that has pending edits, or deactivates it.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  group:
    description: The ZoneGroup.
    type: str
    required: true
  state:
    description: Whether it is to be enforced.
    type: str
    choices: [active, inactive]
    default: active
"""

EXAMPLES = """
- name: Enforce it
  cdcd.cdcd.activation:
    group: prod
    comment: ticket 4711
"""


def main() -> None:
    api = Api(group=REQUIRED, state={"type": "str", "choices": ["active", "inactive"], "default": "active"})
    group = api.given["group"]
    if api.given["state"] == "inactive":
        path = route("zoning", "active", group)
        if not api.get(path):
            api.end()
        api.change("DELETE", path, None, "active", "inactive")
    now = api.get(route("zoning", "config", group))
    if now and now["active"] and not now["differs_from_active"]:
        api.end()
    api.change("POST", route("zoning", "config", group, "activate"), None, None, None)


if __name__ == "__main__":
    main()
