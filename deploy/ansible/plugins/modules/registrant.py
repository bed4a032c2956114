from ..module_utils.api import REQUIRED, Api, route

DOCUMENTATION = """
module: registrant
short_description: Approves a registrant, or takes that back
description: Approves a registrant with all of its that waits, or takes that back. It need not have registered yet.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  nqn:
    description: The NQN with which it connects, or a name for that.
    type: str
    required: true
  state:
    description: Whether it is to be approved.
    type: str
    choices: [approved, absent]
    default: approved
"""

EXAMPLES = """
- name: Let a target's agent enforce the zones
  cdcd.cdcd.registrant:
    nqn: nqn.2026-01.org.example:target1
"""


def main() -> None:
    api = Api(nqn=REQUIRED, state={"type": "str", "choices": ["approved", "absent"], "default": "approved"})
    nqn = api.nqn(api.given["nqn"])
    now = api.get(route("registrants", nqn))
    approved = bool(now and now["approved"])
    wanted = api.given["state"] == "approved"
    if approved == wanted and not (wanted and now["waiting"]):
        api.end()
    api.change("POST" if wanted else "DELETE", route("registrants", nqn, "approve"), None,
               {"approved": approved}, {"approved": wanted})


if __name__ == "__main__":
    main()
