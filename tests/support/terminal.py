"""cdcctl as a person runs it: at a terminal."""
import os
import pty
import select
import subprocess
from collections import namedtuple

from support.cluster import CDCCTL

Session = namedtuple("Session", "status text asked")
PROMPT = b"[y/N] "


def run(node, *words, reply="n", before_reply=None):
    master, slave = pty.openpty()
    with subprocess.Popen([CDCCTL, *map(str, words)], stdin=slave, stdout=slave, stderr=slave,
                          env=node.ctl_environment()) as process:
        os.close(slave)
        text, asked = b"", False
        while select.select([master], [], [], 30)[0]:
            try:
                text += os.read(master, 65536)
            except OSError:
                break
            if text.endswith(PROMPT) and not asked:
                asked = True
                if before_reply:
                    before_reply()
                os.write(master, reply.encode() + b"\n")
        os.close(master)
    assert b"Sanitizer" not in text, text
    return Session(process.returncode, text.decode().replace("\r", ""), asked)
