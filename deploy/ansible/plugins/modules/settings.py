from ..module_utils.api import Api, route

DOCUMENTATION = """
module: settings
short_description: Keeps some of the cluster's settings
description: Keeps some of the cluster's settings.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  values:
    description: Settings by name. The others stay as they are.
    type: dict
    required: true
"""

EXAMPLES = """
- name: Let targets ask for pulls of their other ports
  cdcd.cdcd.settings:
    values: {pull_subnets: [192.0.2.0/24]}
"""


def main() -> None:
    api = Api(values={"type": "dict", "required": True})
    now = api.get(route("settings"))
    values = api.typed("Settings", api.given["values"])
    patch = {key: value for key, value in values.items() if key not in now or now[key] != value}
    if not patch:
        api.end()
    api.change("PATCH", route("settings"), patch, {key: now.get(key) for key in patch}, patch)


if __name__ == "__main__":
    main()
