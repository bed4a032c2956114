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

EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
INODES = 512


def run(*words: object, text: str | None = None) -> None:
    subprocess.run(list(map(str, words)), input=text, text=True, check=True)


def make_and_mount(image: Path, mib: int, path: Path) -> None:
    with image.open("wb") as file:
        file.truncate(mib << 20)
    run("mkfs.ext4", "-q", "-m", 0, "-b", 4096, "-N", INODES, "-E", "nodiscard,lazy_journal_init=1", image)
    path.mkdir()
    run("mount", "-o", "loop,noinit_itable", image, path)


class Disk:
    """Its image lies on another such file system, so that freezing that one hangs its I/O."""

    def __init__(self, directory: Path, mib: int) -> None:
        directory.mkdir(parents=True)
        self.directory, self.below, self.path = directory, directory / "below", directory / "disk"
        self.image, self.hung = self.below / "image", False
        make_and_mount(directory / "image", mib + 64, self.below)
        make_and_mount(self.image, mib, self.path)

    def hang(self) -> None:
        self.hung = True
        run("fsfreeze", "--freeze", self.below)

    def resume(self) -> None:
        if self.hung:
            run("fsfreeze", "--unfreeze", self.below)
        self.hung = False

    def cut_power(self) -> None:
        """What was not synced is gone. End the disk's users, and then call restore_power."""
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            fcntl.ioctl(descriptor, EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))
        finally:
            os.close(descriptor)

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

    def use_up_inodes(self) -> None:
        try:
            for number in itertools.count():
                (self.path / f"ballast{number}").touch()
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def make_room(self) -> None:
        for ballast in self.path.glob("ballast*"):
            ballast.unlink()

    def close(self) -> None:
        self.resume()
        run("umount", self.path)
        run("umount", "--lazy", self.below)
        (self.directory / "image").unlink()
