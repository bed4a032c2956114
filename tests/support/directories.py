"""Real slapd and FreeRADIUS on loopback, with a few people in them."""
import contextlib
import hashlib
import socket
import subprocess
import threading

from support.cluster import wait_for

BASE = "dc=example,dc=org"
PEOPLE = {"ada": "admins", "tom": "team", "nobody": None, "odd)(uid=*": "team"}
SECRET = "shared between the two"
# One is asked for a code, and the other takes four seconds to find a phone.
SECOND_FACTOR = """
    if (&User-Name == "coded" && !&State) {
        update control {\nResponse-Packet-Type := Access-Challenge\n}
        update reply {\nState := 0x0102\nReply-Message := "Enter the code"\nMessage-Authenticator := 0x00\n}
        handled
    }
    if (&User-Name == "pushed" || &State == 0x0102) {
        update control {\nCleartext-Password := "123456"\n}
        update reply {\nFilter-Id := "admins"\n}
    }
    if (&User-Name == "pushed") {
        update control {\nTmp-String-0 := `/bin/sh -c '/bin/sleep 4; echo yes'`\n}
    }"""


def password(name):
    return f"{name}'s pässword"


def sign_in(node, name, secret=None, **more):
    body = {"name": name, "password": password(name) if secret is None else secret, **more}
    return node.request("POST", "/v1/sign-in", body, token="")


def group(name):
    return f"cn={name},ou=groups,{BASE}"


@contextlib.contextmanager
def running(directory, *words):
    with open(directory / "log", "w") as log, subprocess.Popen(words, stdout=log, stderr=log) as process:
        try:
            yield process
        finally:
            process.kill()


def make_certificate(path, ip, days=90):
    subprocess.run(["openssl", "req", "-x509", "-days", str(days),
                    "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-subj", "/CN=directory",
                    "-addext", f"subjectAltName={'IP' if ip[0].isdigit() else 'DNS'}:{ip}", "-keyout",
                    path.with_suffix(".key"), "-out", path], check=True, capture_output=True)
    return path


def entries():
    def dn(place):
        return f"cn=person ({place}),{BASE}"

    yield f"dn: {BASE}\nobjectClass: domain\ndc: example"
    yield f"dn: ou=groups,{BASE}\nobjectClass: organizationalUnit\nou: groups"
    yield f"dn: cn=reader,{BASE}\nobjectClass: person\ncn: reader\nsn: reader\nuserPassword: {SECRET}"
    for place, name in enumerate(PEOPLE):
        yield (f"dn: {dn(place)}\nobjectClass: inetOrgPerson\ncn: person ({place})\nsn: x\nuid: {name}\n"
               f"userPassword: {password(name)}" + f"\nmemberOf: {group('admins')}" * (name == "ada"))
    yield f"dn: {group('unix')}\nobjectClass: posixGroup\ncn: unix\ngidNumber: 1\nmemberUid: nobody"
    for name in {*PEOPLE.values()} - {None}:
        yield f"dn: {group(name)}\nobjectClass: groupOfNames\ncn: {name}\n" + "\n".join(
            f"member: {dn(place)}" for place, it in enumerate(PEOPLE.values()) if it == name)


@contextlib.contextmanager
def slapd(directory, ip, certified=None):
    """Listens at 3890, and with TLS at 6360. Like Active Directory, it takes a bind with an empty password."""
    directory.mkdir()
    certificate = make_certificate(directory / "ldap.crt", certified or ip)
    (directory / "reader").write_text(SECRET + "\n")
    (directory / "slapd.conf").write_text(
        "".join(f"include /etc/ldap/schema/{it}.schema\n" for it in ("core", "cosine", "inetorgperson", "nis"))
        + f"TLSCertificateFile {certificate}\nTLSCertificateKeyFile {directory}/ldap.key\nallow bind_anon_dn\n"
        f"moduleload back_mdb\nmoduleload memberof\ndatabase mdb\nsuffix {BASE}\ndirectory {directory}\n"
        "access to * by users read by anonymous auth\n")
    subprocess.run(["/usr/sbin/slapadd", "-f", directory / "slapd.conf"], input="\n\n".join(entries()) + "\n",
                   text=True, check=True)
    with running(directory, "/usr/sbin/slapd", "-d", "0", "-f", directory / "slapd.conf", "-h",
                 f"ldap://{ip}:3890 ldaps://{ip}:6360") as process:
        wait_for(lambda: socket.create_connection((ip, 6360)).close() or True, "slapd")
        process.ip, process.certificate = ip, certificate
        process.flags = ["--ldap-base", BASE, "--ldap-bind-dn", f"cn=reader,{BASE}",
                         "--ldap-bind-password-file", directory / "reader"]
        yield process


@contextlib.contextmanager
def freeradius(directory, ip):
    """It drops a request without a Message-Authenticator, and signs its answers. Two people have a second factor."""
    directory.mkdir()
    (directory / "secret").write_text(SECRET + "\n")
    (directory / "users").write_text("".join(
        f'"{name}" Cleartext-Password := "{password(name)}"\n' + f'\tFilter-Id = "{it}"\n' * bool(it) + "\n"
        for name, it in PEOPLE.items()))
    sign = 'update reply {\nMessage-Authenticator := 0x00\n}\n'
    (directory / "radiusd.conf").write_text(f"""
        libdir = /usr/lib/freeradius\nlogdir = {directory}\nrun_dir = {directory}
        client cdc {{\nipaddr = 127.0.0.0/8\nsecret = "{SECRET}"\nrequire_message_authenticator = yes\n}}
        security {{\nreject_delay = 0\n}}
        modules {{\npap {{\n}}\nfiles {{\nfilename = {directory}/users\n}}
            exec {{\nwait = yes\n}}\nalways handled {{\nrcode = handled\n}}\n}}
        server default {{
            listen {{\ntype = auth\nipaddr = {ip}\nport = 18120\n}}
            authorize {{\n{SECOND_FACTOR}\nfiles\npap\n}}
            authenticate {{\nAuth-Type PAP {{\npap\n}}\n}}
            post-auth {{\n{sign}Post-Auth-Type REJECT {{\n{sign}}}\n}}
        }}\n""")
    with running(directory, "/usr/sbin/freeradius", "-f", "-l", "stdout", "-d", directory) as process:
        wait_for(lambda: "Ready to process" in (directory / "log").read_text(), "FreeRADIUS")
        process.flags = ["--radius-server", f"{ip}:18120", "--radius-secret-file", directory / "secret"]
        yield process


@contextlib.contextmanager
def old_radius(directory, ip):
    """Accepts one person as an administrator, without a Message-Authenticator. FreeRADIUS 3.2.5 always sends one."""
    def answer():
        request, client = server.recvfrom(4096)
        attributes = bytes([11, 8]) + b"admins"
        head = bytes([2, request[1], 0, 20 + len(attributes)])
        server.sendto(head + hashlib.md5(head + request[4:20] + attributes + SECRET.encode()).digest() + attributes,
                      client)

    (directory / "secret").write_text(SECRET + "\n")
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((ip, 18120))
        threading.Thread(target=answer, daemon=True).start()
        yield ["--radius-server", f"{ip}:18120", "--radius-secret-file", directory / "secret"]
