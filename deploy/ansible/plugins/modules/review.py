from ..module_utils.api import Api, route

DOCUMENTATION = """
module: review
short_description: Approves, rejects or withdraws a review
description: Approves, rejects or withdraws a review. Any other module asks for one with for_review.
author: The cdcd project
extends_documentation_fragment: cdcd.cdcd.api
options:
  id:
    description: The review.
    type: int
    required: true
  state:
    description: What is to become of it.
    type: str
    choices: [approved, rejected, withdrawn]
    required: true
"""

EXAMPLES = """
- name: The ticket was signed off
  cdcd.cdcd.review:
    id: 12
    state: approved
"""

VERDICTS = {"approved": ("POST", "approve"), "rejected": ("POST", "reject"), "withdrawn": ("DELETE",)}


def main() -> None:
    api = Api(id={"type": "int", "required": True}, state={"type": "str", "choices": [*VERDICTS], "required": True})
    number, wanted = api.given["id"], api.given["state"]
    review = api.get(route("reviews", number))
    if not review:
        api.fail(f"there is no review {number}")
    if review["state"] == wanted:
        api.end()
    if review["state"] != "open":
        api.fail(f"review {number} is {review['state']} already")
    method, *tail = VERDICTS[wanted]
    api.write(method, route("reviews", number, *tail))
    if wanted != "approved":
        api.end(changed=True)
    api.end(changed=True, diff=[{"prepared": api.describe_paths(review["preview"])}],
            paths_gained=review["paths_gained"], paths_lost=review["paths_lost"])


if __name__ == "__main__":
    main()
