"""cdcd's REST interface for a module. Every change is previewed, and then bound to that preview."""
from __future__ import annotations

import ipaddress
import itertools
import json
import time
import uuid
from http.client import HTTPException
from typing import Any, NoReturn
from urllib.error import HTTPError, URLError
from urllib.parse import quote, urlencode, urlsplit

from ansible.module_utils.basic import AnsibleModule, env_fallback
from ansible.module_utils.parsing.convert_bool import boolean
from ansible.module_utils.urls import open_url

OPTIONS = {
    "endpoints": {"type": "list", "elements": "str", "required": True, "fallback": (env_fallback, ["CDC_ENDPOINT"])},
    "token": {"type": "str", "no_log": True},
    "token_file": {"type": "path", "fallback": (env_fallback, ["CDC_TOKEN_FILE"])},
    "ca_path": {"type": "path", "fallback": (env_fallback, ["CDC_CACERT"])},
    "comment": {"type": "str"},
    "force": {"type": "bool", "default": False},
    "for_review": {"type": "bool", "default": False},
    "lock_token": {"type": "str", "no_log": True},
}
REQUIRED = {"type": "str", "required": True}
STATE = {"type": "str", "choices": ["present", "absent"], "default": "present"}
MEMBERS = {"type": "list", "elements": "str", "default": []}
ADVICE = {"needs_force": "set force if that is meant", "needs_review": "set force if that is meant",
          "needs_approval": "set for_review"}
TIMEOUT_SECONDS = 60
PROBE_SECONDS = 1
# For how long a write whose answer was lost is sent again: longer than an election takes.
RESENDING_SECONDS = 10


class Refused(Exception):
    def __init__(self, status: int, detail: str, undecided: bool = False) -> None:
        super().__init__(f"{detail} (HTTP {status})")
        self.status = status
        self.undecided = undecided


def wording_of(problem: dict[str, Any]) -> str | None:
    """The detail has advice on the parameters of REST, which a task does not have."""
    advice = ADVICE.get(problem.get("code", ""))
    return f"{problem['reason']}; {advice}" if advice and "reason" in problem else problem.get("detail")


def route(*parts: object) -> str:
    return "/v1/" + "/".join(quote(str(part), safe="") for part in parts)


def is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"


def spell_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address(text))
    except ValueError:
        return text.lower().replace(",", ":").replace("0x", "")


def same_address(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return len({(spell_address(it["traddr"]), str(it.get("trsvcid", ""))) for it in (one, other)}) == 1


def same_members(some: list[Any], others: list[Any]) -> bool:
    def normal(members: list[Any]) -> set[str]:
        return {json.dumps({key: spell_address(value) if key == "ip" else value
                            for key, value in it.items() if (key, value) != ("protocol", "tcp")}, sort_keys=True)
                for it in members}

    return normal(some) == normal(others)


class Api:
    def __init__(self, **options: dict[str, Any]) -> None:
        self.module = AnsibleModule({**OPTIONS, **options}, supports_check_mode=True,
                                    required_one_of=[["token", "token_file"]])
        self.given: dict[str, Any] = self.module.params
        for url in map(urlsplit, self.given["endpoints"]):
            if url.scheme != "https" and not (url.scheme == "http" and is_loopback(url.hostname)):
                self.fail(f"{url.geturl()}: use https://, or the token would travel in clear")
        try:
            self.token = self.given["token"] or self.read_token()
        except OSError as error:
            self.fail(str(error))
        self.put_frozen_last()

    def put_frozen_last(self) -> None:
        """A frozen node still accepts connections, so one of several is first asked whether it is alive."""
        endpoints = self.given["endpoints"]
        for _ in endpoints[1:]:
            try:
                self.exchange(endpoints[0], "GET", "/healthz", timeout=PROBE_SECONDS)
                return
            except Refused:
                endpoints.append(endpoints.pop(0))

    def read_token(self) -> str:
        with open(self.given["token_file"], encoding="utf-8-sig") as file:
            return file.read().strip()

    def fail(self, message: str) -> NoReturn:
        self.module.fail_json(msg=message)
        raise AssertionError("fail_json returned")

    def end(self, **result: Any) -> NoReturn:
        self.module.exit_json(**{"changed": False, "paths_gained": 0, "paths_lost": 0, **result})
        raise AssertionError("exit_json returned")

    def exchange(self, endpoint: str, method: str, path: str, body: object = None, *,
                 headers: dict[str, str] | None = None, timeout: int = TIMEOUT_SECONDS) -> tuple[Any, Any]:
        """The answer's JSON and its headers. Raises Refused."""
        try:
            with open_url(endpoint.rstrip("/") + path, None if body is None else json.dumps(body), headers, method,
                          use_proxy=False, timeout=timeout, follow_redirects="none",
                          ca_path=self.given["ca_path"], use_netrc=False) as answer:
                return json.loads(answer.read() or "null"), answer.headers
        except HTTPError as error:
            problem = json.load(error) if "problem+json" in error.headers.get("Content-Type", "") else {}
            raise Refused(error.code, wording_of(problem) or error.reason,
                          error.code > 500 and problem.get("may_apply", True)) from error
        except (OSError, HTTPException, ValueError) as error:
            # urllib gives this type only to what fails before the whole request has been sent.
            raise Refused(503, f"{endpoint}: {error}", not isinstance(error, URLError)) from error

    def resend(self, sent: float, failure: Refused, *request: Any, headers: dict[str, str]) -> Any:
        """Sends a write that may have applied again, but only to a node that will know it by its key."""
        until = time.monotonic() + RESENDING_SECONDS
        for endpoint in itertools.takewhile(lambda _: time.monotonic() < until,
                                            itertools.cycle(self.given["endpoints"])):
            time.sleep(0.1)
            try:
                window = self.exchange(endpoint, "GET", "/readyz", timeout=1)[1].get("Idempotency-Window", 0)
                if int(window) > time.monotonic() - sent:
                    return self.exchange(endpoint, *request, headers=headers)[0]
            except Refused as refusal:
                if refusal.status <= 500 and refusal.status not in (401, 429):
                    raise
        raise Refused(503, f"The outcome is not known, so run the task again: {failure}")

    def request(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """Raises Refused. A query's false and absent values are left out."""
        path += "?" + urlencode({key: "true" if value is True else value for key, value in query.items() if value})
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        writes = method != "GET" and not query.get("dry_run")
        if self.given["lock_token"]:
            headers["Lock-Token"] = self.given["lock_token"]
        if writes:
            headers["Idempotency-Key"] = str(uuid.uuid4())
        failure, sent = Refused(503, "no endpoint is given"), time.monotonic()
        for endpoint in self.given["endpoints"]:
            try:
                return self.exchange(endpoint, method, path, body, headers=headers)[0]
            except Refused as refusal:
                failure = refusal
            if failure.status <= 500:
                break
            if writes and failure.undecided:
                return self.resend(sent, failure, method, path, body, headers=headers)
        raise failure

    def get(self, path: str, **query: object) -> Any:
        """None for what does not exist."""
        try:
            return self.request("GET", path, **query)
        except Refused as refusal:
            if refusal.status != 404:
                self.fail(str(refusal))
            return None

    def items(self, path: str, **query: object) -> list[Any]:
        found: list[Any] = []
        page = {"next": ""}
        while page and page["next"] is not None:
            page = self.get(path, cursor=page["next"], **query)
            found += page["items"] if page else []
        return found

    def typed(self, schema: str, fields: dict[str, Any]) -> dict[str, Any]:
        """A template gives text before ansible-core 2.19, and its value's type since. The API's schema decides."""
        def convert(name: str, value: Any) -> Any:
            kind = properties.get(name, {}).get("type")
            if kind == "string" and type(value) is int:
                return str(value)
            if not isinstance(value, str):
                return value
            try:
                return int(value) if kind == "integer" else boolean(value) if kind == "boolean" else value
            except (TypeError, ValueError):
                self.fail(f"{name}: '{value}' is no {kind}")

        if not fields:
            return fields
        properties = self.get(route("openapi.json"))["components"]["schemas"][schema]["properties"]
        return {name: convert(name, it) for name, it in fields.items()}

    def nqn(self, text: str) -> str:
        """Only an administrator's names count: any other could be given by a registrant to itself."""
        named = [] if text.startswith("nqn.") else self.items(route("names"), name=text, source="admin")
        if not named and not text.startswith("nqn."):
            (self.module.warn if self.module.check_mode else self.fail)(f"'{text}' is neither an NQN nor a name")
        return str(named[0]["nqn"]) if named else text

    def member(self, text: str) -> dict[str, Any]:
        """In the form that cdcctl takes, such as host:db1,ip=192.0.2.9."""
        kind, _, rest = text.partition(":")
        if kind == "alias":
            return {"alias": rest}
        if kind not in ("host", "subsystem") or not rest:
            self.fail(f"'{text}' is not a member; use host:NQN, subsystem:NQN or alias:NAME")
        member: dict[str, Any] = {"role": kind}
        for key, equals, value in (field.partition("=") for field in rest.split(",")):
            member.update({key: int(value) if value.isdigit() else value} if equals else {"nqn": self.nqn(key)})
        return member

    def describe_paths(self, preview: dict[str, Any]) -> str:
        names = {it["nqn"]: it["name"] for it in self.items(route("names"), source="admin")} if preview["hosts"] else {}
        lines = [f"{sign} {names.get(host['nqn'], host['nqn'] or host['ip'])} -> {names.get(it['nqn'], it['nqn'])} "
                 f"{it['traddr']}:{it['trsvcid']}" for host in preview["hosts"]
                 for sign, key in (("+", "gained"), ("-", "lost")) for it in host[key]]
        total = f"Paths gained: {preview['paths_gained']}, lost: {preview['paths_lost']}"
        return "\n".join([total, *dict.fromkeys(lines)])

    def preview(self, method: str, path: str, body: object, **query: object) -> Any:
        """In check mode, what an earlier task would have made may be missing. That gives None."""
        try:
            return self.request(method, path, body, dry_run=True, **query)
        except Refused as refusal:
            if not self.module.check_mode or refusal.status not in (404, 409):
                self.fail(str(refusal))
            self.module.warn(f"No preview: {refusal}")
            return None

    def foresee(self, plan: dict[str, Any]) -> list[dict[str, str]]:
        """A diff with what an edit would do once it is activated, if the cluster can tell."""
        try:
            preview = self.request("POST", route("plan"), plan, dry_run=True, activate=True)["preview"]
        except Refused:
            return []
        return [{"prepared": "At the next activation: " + self.describe_paths(preview)}]

    def change(self, method: str, path: str, body: object, before: object, after: object, *,
               forcible: bool = True, plan: dict[str, Any] | None = None, **query: object) -> NoReturn:
        """plan is an edit's equal, with the ZoneGroups that it concerns."""
        answer = self.preview(method, path, body, **query)
        preview = answer and answer.get("preview", answer)
        diff = [{"before": json.dumps(before, indent=2, sort_keys=True) + "\n",
                 "after": json.dumps(after, indent=2, sort_keys=True) + "\n"}] if before != after else []
        if plan and self.module._diff:
            diff += self.foresee(plan)
        if not preview:
            self.end(changed=True, diff=diff)
        if preview["paths_gained"] or preview["paths_lost"]:
            diff.append({"prepared": self.describe_paths(preview)})
        for warning in preview["warnings"]:
            self.module.warn(warning)
        if preview["needs_force"] and not self.given["force"]:
            harmed = any(host["loses_last_path_to"] for host in preview["hosts"])
            self.fail(("A host would lose its last path" if harmed else "The guard objects, as the warnings say")
                      + "; set force if that is meant. " + self.describe_paths(preview))
        # Nobody reads this preview before it is applied, so its id is no review.
        if preview.get("needs_review") and forcible and not self.given["force"]:
            self.fail("A person should read this first; set force if it is meant. " + " ".join(preview["warnings"]))
        if preview.get("needs_approval") and not self.given["for_review"]:
            self.fail("require_review is on, so another person must approve this; set for_review")
        made = self.write(method, path, body, preview=preview["id"], for_review=self.given["for_review"],
                          **{"force": forcible and self.given["force"], **query})
        self.end(changed=True, diff=diff, paths_gained=preview["paths_gained"], paths_lost=preview["paths_lost"],
                 **({"review": made["id"]} if made and "author" in made else {}))

    def write(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """None in check mode."""
        try:
            return None if self.module.check_mode else self.request(method, path, body, comment=self.given["comment"],
                                                                    **query)
        except Refused as refusal:
            self.fail(str(refusal))
