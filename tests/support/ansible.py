"""Runs playbooks with the collection of this tree."""
import os
import subprocess

from support.cluster import ROOT
from support.manual import blocks

PLAYBOOK = os.environ.get("CDCD_ANSIBLE_PLAYBOOK", "/usr/bin/ansible-playbook")


def playbook(place):
    return blocks("ansible.md", "yaml")[place]


def run(directory, text, *flags, **environment):
    home = directory / "collections/ansible_collections/cdcd"
    if not home.exists():
        home.mkdir(parents=True)
        (home / "cdcd").symlink_to(ROOT / "deploy/ansible")
    (directory / "play.yml").write_text(text)
    result = subprocess.run([PLAYBOOK, directory / "play.yml", *map(str, flags)], text=True,
                            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=600,
                            env={**os.environ, **environment, "LC_ALL": "C.UTF-8", "HOME": str(directory),
                                 "ANSIBLE_COLLECTIONS_PATH": str(directory / "collections"),
                                 "ANSIBLE_PIPELINING": "1", "PYTHONDONTWRITEBYTECODE": "1"})
    assert result.returncode == 0, result.stdout[-3000:]
    return result.stdout
