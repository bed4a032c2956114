"""Checks that includes between folders go one way, and that no folder grows too large.

docs/architecture.md explains the layers. Run it from the root, with the C files as arguments.
"""
import graphlib
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MODULES_MAX = 16
KNOWING_OF_LEVELS_MAX = 15
LAYERS: dict[str, list[str]] = {
    "common": [],
    "store": ["common"],
    "cluster": ["store", "common"],
    "server": ["cluster", "store", "common"],
    "api": ["cluster", "store", "common"],
    "cdcctl": ["common"],
}
# The folders of its own layer that each folder may include. A layer's top folder may include all.
FOLDERS: dict[str, list[str]] = {
    "store/sqlite": [],
    "store/state": ["sqlite"],
    "store/access": ["state", "sqlite"],
    "store/registry": ["state", "sqlite"],
    "store/zoneset": ["state", "sqlite"],
    "store/zoning": ["zoneset", "state", "sqlite"],
    "store/views": ["access", "registry", "zoning", "zoneset", "state", "sqlite"],
    "store/difference": ["views", "access", "registry", "zoning", "zoneset", "state", "sqlite"],
    "store/audit": ["difference", "views", "registry", "zoning", "zoneset", "state", "sqlite"],
    "cluster/disk": [],
    "cluster/peer": [],
    "cluster/replica": ["peer", "disk"],
    "cluster/node": ["replica"],
    "cluster/consensus": ["replica", "peer", "disk"],
    "server/wire": [],
    "server/auth": ["wire"],
    "server/host": ["auth", "wire"],
    "server/roster": [],
    "server/timeline": [],
    "server/controller": ["timeline", "roster", "auth", "wire"],
    "server/tcp": ["controller", "auth", "wire"],
    "server/pull": ["controller", "host", "auth", "wire"],
    "server/mdns": ["tcp", "controller"],
    "api/http": [],
    "api/json": [],
    "api/web": ["http"],
    "api/sign_in": ["http"],
    "api/plan": ["http", "json"],
    "api/inquiry": ["http", "json"],
    "api/audit": ["http"],
    "api/upkeep": ["http"],
    "api/routes": ["inquiry", "http", "json"],
    "cdcctl/base": [],
    "cdcctl/admin": ["base"],
    "cdcctl/target": ["base"],
    "cdcctl/agent": ["target", "base"],
}
# The two programs join what is otherwise apart.
EXCEPTIONS = {
    "server/main.c": ["api", "api/audit", "api/sign_in"],
    "cdcctl": ["server/wire", "server/host", "server/auth"],
}


def folder_of(path: str) -> str:
    return str(PurePosixPath(path).parent)


def layer_of(folder: str) -> str:
    return folder.split("/")[0]


def may_include(path: str, target: str) -> bool:
    folder = folder_of(path)
    layer = layer_of(folder)
    if target == folder or target in EXCEPTIONS.get(path, []) + EXCEPTIONS.get(layer, []):
        return True
    if layer_of(target) != layer:
        return layer_of(target) in LAYERS[layer]
    return folder == layer or target in [f"{layer}/{name}" for name in FOLDERS.get(folder, [])]


def check_table() -> Iterator[str]:
    graph = {folder: [f"{layer_of(folder)}/{name}" for name in names] for folder, names in FOLDERS.items()}
    try:
        graphlib.TopologicalSorter({**LAYERS, **graph}).prepare()
    except graphlib.CycleError as error:
        yield f"the table allows a cycle: {' -> '.join(error.args[1])}"


def check_includes(path: str) -> Iterator[str]:
    for number, line in enumerate(Path(path).read_text().splitlines(), 1):
        found = re.match(r'\s*#\s*include\s*"([^"]+)"', line)
        if found and (".." in found[1] or not may_include(path, folder_of(found[1]))):
            yield f"{path}:{number}: {folder_of(path)}/ may not include {found[1]}"


def check_folders(paths: list[str]) -> Iterator[str]:
    for folder in sorted({folder_of(path) for path in paths} - {*LAYERS, *FOLDERS}):
        yield f"{folder}/ is not in the table of {Path(__file__).name}"
    for folder, count in Counter(folder_of(path) for path in paths if path.endswith(".c")).items():
        if count > MODULES_MAX and folder != "common":
            yield f"{folder}/ has {count} source files; split it at {MODULES_MAX}"


def check_levels(paths: list[str]) -> Iterator[str]:
    knowing = [path for path in paths if path.endswith(".c") and
               re.search(r"\bLEVEL_M|\blevel_(load|of|own|check|req|ver)|[.>]level\b", Path(path).read_text())]
    if len(knowing) > KNOWING_OF_LEVELS_MAX:
        yield f"too many files know of feature levels; name the rule in old_rules.h: {' '.join(knowing)}"


def main(arguments: list[str]) -> int:
    paths = [path for path in arguments if layer_of(path) in LAYERS]
    problems = [*check_table(), *check_folders(paths), *check_levels(paths),
                *(it for path in paths for it in check_includes(path))]
    for problem in problems:
        print(problem, file=sys.stderr)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
