from ..module_utils.api import REQUIRED, Api, route

DOCUMENTATION = """
module: replace
short_description: Puts one NQN in another's place in aliases, names and zones
description: Puts one NQN in another's place in aliases, names and zones, if the old one is still in any.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  old:
    description: The NQN that goes, or its name.
    type: str
    required: true
  new:
    description: The NQN that takes its place.
    type: str
    required: true
"""

EXAMPLES = """
- name: db1 was reinstalled
  cdcd.cdcd.replace:
    old: db1
    new: nqn.2014-08.org.nvmexpress:uuid:3f1c9a52-7d0e-4b86-a1f4-52c07e9b6d13
"""


def main() -> None:
    api = Api(old=REQUIRED, new=REQUIRED)
    old, new = api.nqn(api.given["old"]), api.nqn(api.given["new"])
    own = api.get(route("cluster"))["nqn"]
    zoned = any(it["kind"] == "alias" or it["kind"] == "zone" and it["originator"] == own
                for it in api.items(route("where-used"), nqn=old))
    if old == new or not (zoned or api.items(route("names"), nqn=old, source="admin")):
        api.end()
    api.change("POST", route("zoning", "replace"), {"old": old, "new": new}, {"nqn": old}, {"nqn": new})


if __name__ == "__main__":
    main()
