"""The manual's commands, run as they are written, on the quickstart's fabric."""
import os
import re
import shlex
import signal
import subprocess

import pytest

from support import network
from support.cluster import BUILD, CDCCTL, ROOT
from support.manual import blocks

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def shell(tmp_path):
    """Runs a script in the shell that the quickstart tells its user to open."""
    environment = {**os.environ, "CDCD_BUILD": str(BUILD), "TMPDIR": str(tmp_path)}
    with network.private_network(), subprocess.Popen([ROOT / "deploy/quickstart", "--nodes", "1"], text=True,
                                                     stdout=subprocess.PIPE, env=environment) as quickstart:
        exports = ""
        for line in quickstart.stdout:
            exports += line if line.startswith("  export") else ""
            if line.startswith("Ctrl-C"):
                break

        def run(script):
            result = subprocess.run(["timeout", "90", "sh", "-exc", exports + script], cwd=tmp_path,
                                    text=True, capture_output=True)
            assert result.returncode == 0 and "Sanitizer" not in result.stderr, result.stderr[-2000:]
            return result.stdout

        yield run
        quickstart.send_signal(signal.SIGTERM)


def test_the_recipes(shell):
    output = shell("".join(blocks("recipes.md")))
    assert "Paths gained: 2, lost: 0" in output and "ticket 4711" in output
    assert [[row.split()[0] for row in shell(f"cdcctl view {host}").splitlines()
             if re.search(r"\b4420\b", row)] for host in ("db2", "backup")] == [
        ["flash", "flash", "vault", "vault"]] * 2
    assert "archive" not in shell("cdcctl export")


def test_the_page_on_reviews(shell):
    assert "It is approved" in shell("".join(blocks("reviews.md")))
    assert "flash" in shell("cdcctl view backup") and "outage 93" in shell("cdcctl audit --action review.bypass")


def test_troubleshooting_files_and_the_table_of_other_products(shell, tmp_path):
    assert "does not see archive" in shell("".join(blocks("troubleshooting.md")))
    shell("".join(blocks("history.md")))
    assert ":flash," in (tmp_path / "reach.csv").read_text() and (tmp_path / "support.tar").exists()
    table = re.findall(r"\| `(cdcctl [^`]*)` \|$", (ROOT / "docs/migrating.md").read_text(), re.M)
    assert len(table) > 20 and "esx1" in shell("\n".join(table))
    (tmp_path / "example.json").write_text(blocks("files.md", "json")[0])
    (tmp_path / "example.csv").write_text(blocks("files.md", "csv")[0])
    shell("cdcctl apply example.json; cdcctl csv import prod example.csv\n"
          + "".join(it for it in blocks("files.md") if "nft " not in it))
    assert "database" in shell("cdcctl active show prod")


def test_every_command_that_the_manual_mentions_exists():
    text = "".join(page.read_text() for page in PAGES)
    listed = subprocess.run([CDCCTL, "--help"], capture_output=True, text=True).stdout
    commands = {tuple(it.split()) for it in re.findall(r"^  ([a-z-]+(?: [a-z][a-z-]+)?) ", listed, re.M)}
    options = set(re.findall(r"^  (--[a-z0-9-]+)", listed, re.M))
    mentions = re.findall(r"`cdcctl ([a-z][^`]*)`", text) + re.findall(r"^cdcctl ([a-z][^#|&;\\\n]*)", text, re.M)
    assert len(mentions) > 100
    for words in map(shlex.split, mentions):
        assert tuple(words[:2]) in commands or tuple(words[:1]) in commands, words
        assert {it.split("=")[0] for it in words if it.startswith("--")} <= options, words


def test_every_link_leads_somewhere():
    def anchors(page):
        return [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-")
                for it in re.findall(r"^#+ (.*)", page.read_text(), re.M)]

    broken = [(page.name, path, anchor) for page in PAGES
              for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
              for target in [page.parent / path if path else page]
              if not target.exists() or anchor and anchor not in anchors(target)]
    assert broken == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []
