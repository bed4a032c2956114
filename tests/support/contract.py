"""Holds real REST answers against the OpenAPI document that the node serves."""
import json
import re

import jsonschema

_documents, _passed = {}, set()
SAMPLE = 20

# The detail of these ends with advice for a caller of REST, which the reason leaves out.
ADVISED = {"not_an_nqn", "needs_code", "needs_force", "needs_review", "needs_approval"}


def document(node):
    build = node.build or node.cluster.build
    if build not in _documents:
        _documents[build] = node.get("/v1/openapi.json")
    return _documents[build]


def _strict(schema):
    """Clients must allow for new fields. The tests must not, or one could go undocumented."""
    if isinstance(schema, list):
        return [_strict(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closed = {"additionalProperties": False} if schema.get("type") == "object" and \
        "properties" in schema else {}
    return {**closed, **{key: _strict(value) for key, value in schema.items()}}


def _sample(value):
    if isinstance(value, list):
        return [_sample(item) for item in value[:SAMPLE]]
    return {key: _sample(item) for key, item in value.items()} if isinstance(value, dict) else value


def operation(node, method, path):
    for template, methods in document(node)["paths"].items():
        if re.fullmatch(re.sub(r"\{\w+\}", "[^/]+", template), path):
            return methods.get(method.lower())
    return None


def check_problem(problem, components):
    """The code goes with the status, and the field is the place that the detail starts with."""
    assert problem["code"] in components["schemas"]["Problem"]["properties"]["code"]["x-codes"][
        str(problem["status"])], problem
    place, reason = re.fullmatch(r"((?:[^ :'][^ :]*: )*)(.*)", problem["detail"], re.DOTALL).groups()
    assert problem.get("field") == (".".join(place.split(": ")[:-1]) or None), problem
    if problem["code"] in ADVISED:
        assert reason.startswith(problem["reason"] + "; "), problem
    else:
        assert problem.get("reason") == (reason if place else None), problem


def check(node, method, path, response):
    # Another release has another document.
    if path == "/v1/openapi.json" or (node.build or node.cluster.build).name.startswith("release-"):
        return
    components = document(node)["components"]
    if response.status >= 400:
        described = components["responses"]["Problem"]
        check_problem(response.body, components)
    else:
        responses = operation(node, method, path.split("?")[0])["responses"]
        described = responses[str(response.status)]
    if response.status == 204:
        return
    content = described["content"]
    schema = content["*/*" if "*/*" in content
                     else response.headers["Content-Type"].split(";")[0]].get("schema")
    # Tests that poll get the same answer again and again, and validating is slow.
    seen = schema and (id(schema), hash(json.dumps(_sample(response.body))))
    if schema and seen not in _passed:
        if "strict" not in document(node):
            document(node)["strict"] = _strict(components)
        jsonschema.Draft202012Validator({**_strict(schema), "components": document(node)["strict"]}) \
            .validate(_sample(response.body))
        _passed.add(seen)
