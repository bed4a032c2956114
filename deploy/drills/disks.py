"""A small ext4 file system that can hang, fill up and lose power. Needs root."""
import contextlib
import errno
import fcntl
import itertools
import os
import shutil
import struct
import subprocess
from pathlib import Path

FIFREEZE, FITHAW, EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0xC0045877, 0xC0045878, 0x8004587D, 2
LOOP_MAJOR = 7
INODES = 512


def run(*words: object, text: str | None = None) -> None:
    subprocess.run(list(map(str, words)), input=text, text=True, check=True)


def make_and_mount(image: Path, mib: int, path: Path) -> None:
    with image.open("wb") as file:
        file.truncate(mib << 20)
    run("mkfs.ext4", "-q", "-m", 0, "-b", 4096, "-N", INODES, "-E", "nodiscard,lazy_journal_init=1", image)
    path.mkdir()
    run("mount", "-o", "loop,noinit_itable", image, path)


def control(mount: Path, request: int, argument: int = 0) -> None:
    """These requests reach the whole file system. Were ours not mounted, that would be the machine's own."""
    descriptor = os.open(mount, os.O_RDONLY)
    try:
        device = os.fstat(descriptor).st_dev
        if os.major(device) != LOOP_MAJOR or device == mount.parent.stat().st_dev:
            raise RuntimeError(f"{mount} is not a test disk")
        fcntl.ioctl(descriptor, request, struct.pack("I", argument))
    finally:
        os.close(descriptor)


class Disk:
    """Its image lies on another such file system, so that freezing that one hangs its I/O."""

    def __init__(self, directory: Path, mib: int) -> None:
        directory.mkdir(parents=True)
        self.directory, self.below, self.path = directory, directory / "below", directory / "disk"
        self.image, self.hung = self.below / "image", False
        make_and_mount(directory / "image", mib + 64, self.below)
        make_and_mount(self.image, mib, self.path)

    def hang(self) -> None:
        control(self.below, FIFREEZE)
        self.hung = True

    def resume(self) -> None:
        if self.hung:
            control(self.below, FITHAW)
        self.hung = False

    def cut_power(self) -> None:
        """What was not synced is gone. End the disk's users, and then call restore_power."""
        control(self.path, EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH)

    def restore_power(self) -> None:
        run("umount", self.path)
        run("mount", "-o", "loop,noinit_itable", self.image, self.path)

    def fill(self, leave_kib: int = 0) -> None:
        with (self.path / "ballast").open("ab") as ballast:
            for step in (1 << 20, 4096):
                with contextlib.suppress(OSError):
                    while (spare := shutil.disk_usage(self.path).free - (leave_kib << 10)) >= step:
                        os.posix_fallocate(ballast.fileno(), os.fstat(ballast.fileno()).st_size,
                                           max(step, spare // 2 // step * step))

    def fill_pool(self) -> None:
        """As thin storage that is full: the file system has room, and writes to new blocks fail."""
        run("sync", "--file-system", self.path)
        with (self.below / "ballast").open("ab", buffering=0) as ballast:
            for step in (1 << 20, 4096):
                with contextlib.suppress(OSError):
                    while True:
                        os.posix_fallocate(ballast.fileno(), os.fstat(ballast.fileno()).st_size, step)

    def use_up_inodes(self) -> None:
        try:
            for number in itertools.count():
                (self.path / f"ballast{number}").touch()
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def make_room(self) -> None:
        for ballast in (*self.path.glob("ballast*"), *self.below.glob("ballast")):
            ballast.unlink()

    def close(self) -> None:
        self.resume()
        run("umount", self.path)
        run("umount", "--lazy", self.below)
        (self.directory / "image").unlink()
