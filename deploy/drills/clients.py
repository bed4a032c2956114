"""A REST client and an NVMe/TCP host. Every failure is an OSError."""
import hashlib
import http.client
import json
import select
import socket
import ssl
import struct
import time
from pathlib import Path
from typing import Any, Callable, NamedTuple, TypeVar

T = TypeVar("T")
# Longer than cdcd takes to give up on a write.
TIMEOUT = 6.0
REGISTER, DEREGISTER = 0, 1


class Stuck(Exception):
    """The cluster did not do in time what it must."""


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 30, pause: float = 0.01) -> T:
    deadline, problem = time.monotonic() + seconds, ""
    while time.monotonic() < deadline:
        try:
            if value := condition():
                return value
        except OSError as error:
            problem = f" ({error})"
        time.sleep(pause)
    raise Stuck(f"no {what} within {seconds:g} s{problem}")


class Refused(OSError):
    def __init__(self, text: str, status: int = 0) -> None:
        super().__init__(text)
        self.status = status


class Rest:
    """One connection, which is made again after a failure. Not for several threads."""

    def __init__(self, ip: str, port: int, certificate: Path | None = None, token: Path | None = None,
                 timeout: float = TIMEOUT) -> None:
        self.ip, self.port, self.certificate, self.token, self.timeout = ip, port, certificate, token, timeout
        self.headers: dict[str, str] = {}
        self.date = self.etag = ""  # of the last answer
        self.connection: http.client.HTTPConnection | None = None

    def connect(self) -> http.client.HTTPConnection:
        if self.token:
            self.headers = {"Authorization": "Bearer " + self.token.read_text().strip()}
        if not self.certificate:
            return http.client.HTTPConnection(self.ip, self.port, timeout=self.timeout)
        return http.client.HTTPSConnection(self.ip, self.port, timeout=self.timeout,
                                           context=ssl.create_default_context(cafile=self.certificate))

    def close(self) -> None:
        if self.connection:
            self.connection.close()
        self.connection = None

    def call(self, method: str, path: str, body: object = None, headers: dict[str, str] | None = None) -> Any:
        self.connection = self.connection or self.connect()
        try:
            self.connection.request(method, path, None if body is None else json.dumps(body).encode(),
                                    {**self.headers, **(headers or {})})
            answer = self.connection.getresponse()
            data = answer.read()
            self.date, self.etag = answer.headers.get("Date", ""), answer.headers.get("ETag", "")
        except (OSError, http.client.HTTPException) as error:
            self.close()
            raise OSError(error) from error
        if answer.status // 100 != 2:
            raise Refused(f"{method} {path}: {answer.status} {data.decode(errors='replace')}", answer.status)
        kind = answer.headers.get("Content-Type", "")
        return json.loads(data) if "json" in kind else data if "sqlite" in kind else data.decode()


class Page(NamedTuple):
    genctr: int
    subsystems: list[tuple[str, str, str]]  # NQN, address and port
    checksum: str  # of all bytes of those entries


def text_of(field: bytes) -> str:
    return field.rstrip(b"\0 ").decode(errors="replace")


class Host:
    def __init__(self, ip: str, nqn: str) -> None:
        self.nqn, self.socket = nqn, socket.create_connection((ip, 8009), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(struct.pack("<4BI120x", 0, 0, 128, 0, 128))
        self.take(128)
        self.run(0x7F, [0, 31], fctype=1, data=struct.pack(
            "<16sH238x256s512s", b"drill", 0xFFFF, b"nqn.2014-08.org.nvmexpress.discovery", nqn.encode()))
        self.run(0x7F, [0, 0x14, 0x00460001])

    def take(self, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (more := self.socket.recv(count - len(data))):
                raise ConnectionResetError("closed by the node")
            data += more
        return data

    def submit(self, opcode: int, dwords: list[int], fctype: int = 0, data: bytes = b"",
               read: int = 0) -> None:
        self.socket.sendall(struct.pack(
            "<4BIBBHB27xI3xB6I", 4, 0, 72, 72 if data else 0, 72 + len(data), opcode, 0x40, 0, fctype,
            len(data) or read, 1 if data else 0x5A, *(dwords + [0] * 6)[:6]) + data)

    def complete(self) -> bytes:
        data = b""
        while (header := self.take(24))[0] == 7:
            data += self.take(struct.unpack_from("<I", header, 16)[0])
        if header[0] != 5 or header[22:] != b"\0\0":
            raise Refused(f"PDU {header.hex()}")
        return data

    def run(self, opcode: int, dwords: list[int], fctype: int = 0, data: bytes = b"", read: int = 0) -> bytes:
        self.submit(opcode, dwords, fctype, data, read)
        return self.complete()

    def read_page(self) -> Page:
        """In pieces, and without the second look at GENCTR that would hide a torn page."""
        def piece(offset: int, length: int) -> bytes:
            return self.run(0x02, [0x70 | (length // 4 - 1) << 16, 0, offset], read=length)

        genctr, count = struct.unpack_from("<QQ", piece(0, 1024))
        data = b"".join(piece(1024 * (1 + at), 1024 * min(4, count - at)) for at in range(0, count, 4))
        entries = [data[at:at + 1024] for at in range(0, len(data), 1024) if data[at + 2] != 3]
        return Page(genctr, [(text_of(it[256:512]), text_of(it[512:768]), text_of(it[32:64]))
                             for it in entries], hashlib.sha256(b"".join(entries)).hexdigest()[:16])

    def await_event(self, patient: Callable[[], bool]) -> None:
        self.submit(0x0C, [])
        while not select.select([self.socket], [], [], 0.2)[0]:
            if not patient():
                raise TimeoutError
        self.complete()

    def dim(self, task: int, subsystem: str) -> None:
        """As a DDC."""
        self.run(0x21, [task], data=struct.pack("<I4xQHH2xH1000s", 2048, 1, 1, 2, 0x5F, self.nqn.encode())
                 + struct.pack("<4B3H22x224s256s512s", 3, 1, 2, 0, 1, 0xFFFF, 32, b"4420", subsystem.encode(),
                               b"198.51.100.1"))
