"""DH-HMAC-CHAP, and TLS through OpenSSL, written apart from the product."""
import base64
import ctypes
import functools
import hashlib
import hmac
import os
import socket
import struct
import subprocess
import zlib

from support import nvme
from support.nvme import field

HASHES = {1: "sha256", 2: "sha384", 3: "sha512"}
BITS = {0: 0, 1: 2048, 2: 3072, 3: 4096, 4: 6144, 5: 8192}
PROTOCOL = 0xE9010100


class Failure(Exception):
    """Its argument is the reason in Failure1."""


def key_text(secret, transform=0, kind="DHHC"):
    checked = secret + struct.pack("<I", zlib.crc32(secret))
    return f"{kind}-1:0{transform}:{base64.b64encode(checked).decode()}:"


def new_key(transform=0, size=32, kind="DHHC"):
    return key_text(os.urandom(size), transform, kind)


def new_psk(transform=1):
    return new_key(transform, kind="NVMeTLSkey")


def parse_key(text):
    _, transform, secret, _ = text.split(":")
    return int(transform), base64.b64decode(secret)[:-4]


@functools.cache
def prime(group):
    pem = subprocess.check_output(["openssl", "genpkey", "-genparam", "-algorithm", "DH", "-pkeyopt",
                                   f"group:ffdhe{BITS[group]}"], text=True)
    return int.from_bytes(base64.b64decode("".join(pem.splitlines()[1:-1]))[9:9 + BITS[group] // 8], "big")


def power(group, base, exponent):
    return pow(base, exponent, prime(group)).to_bytes(BITS[group] // 8, "big") if group else b""


def response(key, name, challenge, shared, numbers, label, own, other):
    transform, secret = parse_key(key)
    if transform:
        secret = hmac.digest(secret, own.encode() + b"NVMe-over-Fabrics", HASHES[transform])
    if shared:
        challenge = hmac.digest(hashlib.new(name, shared).digest(), challenge, name)
    return hmac.digest(secret, challenge + struct.pack("<IHx", *numbers) + f"{label}{own}\0{other}".encode(),
                       name)


def send(host, message):
    host.must(0x7F, (PROTOCOL, len(message)), fctype=5, data=message)


def receive(host):
    message = host.must(0x7F, (PROTOCOL, 4096), fctype=6, read=4096).data
    if message[:2] == b"\0\xf1":
        assert host.is_closed()
        raise Failure(message[7])
    return message


def authenticate(host, key, controller_key=None, hashes=(1, 2, 3), groups=range(6), subnqn=nvme.WELL_KNOWN,
                 channel=0, tamper=lambda reply: reply):
    """Returns the hash and the group that the controller chose."""
    send(host, struct.pack("<4xHBB4B", 77, channel, 1, 1, 0, len(hashes), len(groups))
         + field(bytes(hashes), 30) + field(bytes(groups), 30))
    message = receive(host)
    kind, transaction, size, hash_id, group, length, first = struct.unpack_from("<H2xHBxBBHI", message)
    assert (kind, transaction, length) == (0x0101, 77, BITS[group] // 8) and first
    exponent, challenge = int.from_bytes(os.urandom(32), "big"), os.urandom(size)
    shared = power(group, int.from_bytes(message[16 + size:16 + size + length], "big"), exponent)
    send(host, tamper(struct.pack("<H2xHBxBxHI", 0x0201, 77, size, bool(controller_key), length, 9)
                      + response(key, HASHES[hash_id], message[16:16 + size], shared, (first, 77), "HostHost",
                                 host.nqn, subnqn) + challenge + power(group, 2, exponent)))
    message = receive(host)
    assert struct.unpack_from("<H2xHBxB", message) == (0x0301, 77, size, bool(controller_key))
    if controller_key:
        assert message[16:16 + size] == response(controller_key, HASHES[hash_id], challenge, shared, (9, 77),
                                                 "Controller", subnqn, host.nqn)
        send(host, struct.pack("<H2xH10x", 0x0401, 77))
    return hash_id, group


def derive_psk(text, hostnqn, subnqn=nvme.WELL_KNOWN, version=1, compat=False):
    """The identity and the key."""
    def expand(key, label, context):
        parts = [b"tls13 " + label, context.encode()]
        info = b"\x20\0" + b"".join(parts) if compat else b"\0\x20" + b"".join(
            bytes([len(part)]) + part for part in parts)
        return hmac.digest(hmac.digest(bytes(32), key, "sha256"), info + b"\1", "sha256")

    transform, key = parse_key(text)
    key = expand(key, b"HostNQN", hostnqn) if transform else key
    identity = f"NVMe{version}R01 {hostnqn} {subnqn}"
    if not version:
        return identity, expand(key, b"nvme-tls-psk", identity)
    digest = base64.b64encode(hmac.digest(key, f"{hostnqn} {subnqn} NVMe-over-Fabrics".encode(), "sha256"))
    return f"{identity} {digest.decode()}", expand(key, b"nvme-tls-psk", f"01 {digest.decode()}")


class OpenSsl:
    """A socket under TLS. Python has no binding for pre-shared keys before 3.13."""
    library, pointer = ctypes.CDLL("libssl.so.3"), ctypes.c_void_p
    for name in ("TLS_method", "SSL_CTX_new", "SSL_new"):
        getattr(library, name).restype = pointer

    def __init__(self, sock, identity, key, serve=False, groups="X25519"):
        def as_client(_, hint, identity_out, identity_max, key_out, key_max):
            ctypes.memmove(identity_out, identity.encode() + b"\0", len(identity) + 1)
            return ctypes.memmove(key_out, key, len(key)) and len(key)

        def as_server(_, offered, key_out, key_max):
            return len(key) if offered == identity.encode() and ctypes.memmove(key_out, key, len(key)) else 0

        library, pointer, number = self.library, self.pointer, ctypes.c_uint
        self.sock, context = sock, pointer(library.SSL_CTX_new(pointer(library.TLS_method())))
        sock.settimeout(None)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 20, 0))
        library.SSL_CTX_set_ciphersuites(context, b"TLS_AES_128_GCM_SHA256")
        library.SSL_CTX_ctrl(context, 92, 0, groups.encode())  # SSL_CTRL_SET_GROUPS_LIST
        self.ssl = pointer(library.SSL_new(context))
        library.SSL_set_fd(self.ssl, sock.fileno())
        if serve:
            self.callback = ctypes.CFUNCTYPE(number, pointer, ctypes.c_char_p, pointer, number)(as_server)
            library.SSL_set_psk_server_callback(self.ssl, self.callback)
        else:
            self.callback = ctypes.CFUNCTYPE(number, pointer, pointer, pointer, number, pointer,
                                             number)(as_client)
            library.SSL_set_psk_client_callback(self.ssl, self.callback)
        if (library.SSL_accept if serve else library.SSL_connect)(self.ssl) != 1:
            library.ERR_clear_error()
            raise ConnectionRefusedError("the TLS handshake failed")

    def __getattr__(self, name):
        return getattr(self.sock, name)

    def sendall(self, data):
        self.library.SSL_write(self.ssl, data, len(data))

    def recv(self, count):
        room = ctypes.create_string_buffer(min(count, 16384))
        return room[:max(self.library.SSL_read(self.ssl, room, len(room)), 0)]


def secure(link, *identity_and_key, **options):
    link.sock = OpenSsl(link.sock, *identity_and_key, **options)
    return link
