"""The images that the benchmarks run on. Making one needs root, and a host that can mount XFS."""

import fcntl
import os
import random
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from peers import REPOSITORY

FICLONE = 0x40049409


def one_directory(root: Path) -> None:
    (root / "d").mkdir()
    for number in range(1_000_000):
        os.mknod(root / f"d/object-{number:012x}")


def one_file(root: Path) -> None:
    with open(root / "f", "wb") as file:
        for number in range(1_000_000):
            os.posix_fallocate(file.fileno(), number * 8192, 4096)


def one_shared_block(root: Path) -> None:
    (root / "s").write_bytes(bytes(4096))
    with open(root / "s", "rb") as source:
        for number in range(100_000):
            with open(root / f"c{number}", "wb") as clone:
                fcntl.ioctl(clone, FICLONE, source.fileno())


def deep_tree(root: Path) -> None:
    """Deep directories, big attributes and fragmented files: most metadata is outside the inodes."""
    rng, directories = random.Random(2), [root]
    for number in range(12_000):
        parent = rng.choice(directories[-8:]) if rng.random() < 0.9 else rng.choice(directories)
        directory = (parent if len(parent.parts) < 60 else root) / f"d{number}"
        directory.mkdir()
        directories.append(directory)
        for _ in range(rng.choice([0, 2, 5, 20, 60])):
            with open(directory / f"{rng.getrandbits(96):024x}", "wb") as file:
                for piece in range(rng.choices([1, 8, 60, 600], [80, 15, 4.7, 0.3])[0]):
                    os.posix_fallocate(file.fileno(), piece * 8192, 4096)
                if rng.random() < 0.1:
                    os.setxattr(file.fileno(), "user.manifest", b"m" * rng.choice([600, 3000, 20_000]))


def objects(root: Path, settle: bool) -> None:
    """100,000 files, most of them small. If each settles before the next is made, inodes and contents alternate."""
    rng = random.Random(3)
    for number in range(100_000):
        folder = root / f"{number // 5000}/{number // 100}"
        folder.mkdir(parents=True, exist_ok=True)
        with open(folder / f"object-{number:08x}", "wb") as file:
            size = int(min(rng.lognormvariate(8.5, 1.3), 4 << 20)) + 1
            if settle:
                os.posix_fallocate(file.fileno(), 0, size)
            file.write(rng.randbytes(size))


# For each, its options for mkfs and what fills it.
SHAPES: dict[str, tuple[list[str], Callable[[Path], None]]] = {
    "directory": ([], one_directory),
    "extents": ([], one_file),
    "shared": ([], one_shared_block),
    "unpacked": ([], lambda root: objects(root, settle=False)),
    "collected": ([], lambda root: objects(root, settle=True)),
    "deep": (["-m", "rmapbt=0"], deep_tree),
}
# For each, its size and how many files `big-image` creates in it.
AGED = {"tenth": ("64G", 112_500), "big": ("64G", 1_125_000), "tenfold": ("640G", 11_250_000)}


def image(folder: Path, name: str) -> Path:
    """Makes it, unless it is there."""
    path, unfinished = folder / f"{name}.img", folder / f"{name}.part"
    if path.exists():
        return path
    if name in AGED:
        size, files = AGED[name]
        subprocess.run([REPOSITORY / "tests/lab/big-image", unfinished, str(files)], env={**os.environ, "SIZE": size}, check=True)
        return unfinished.rename(path)
    options, fill = SHAPES[name]
    unfinished.unlink(missing_ok=True)
    subprocess.run(["mkfs.xfs", "-q", *options, "-d", f"file,name={unfinished},size=64g,agcount=16"], check=True)
    with tempfile.TemporaryDirectory() as root:
        subprocess.run(["mount", "-o", "loop", unfinished, root], check=True)
        try:
            fill(Path(root))
        finally:
            subprocess.run(["umount", root], check=True)
    return unfinished.rename(path)


def zero_every_tenth(path: Path, size: int, starts: tuple[bytes, ...]) -> None:
    """Counts the structures of this size that begin with one of `starts`."""
    with open(path, "r+b") as file:
        seen, offset = 0, 0
        while True:
            try:
                offset = os.lseek(file.fileno(), offset, os.SEEK_DATA)
            except OSError:
                return
            seen += (is_one := os.pread(file.fileno(), 4, offset).startswith(starts))
            if is_one and seen % 10 == 0:
                os.pwrite(file.fileno(), bytes(size), offset)
            offset += size


def zero_every_tenth_directory_block(path: Path) -> None:
    zero_every_tenth(path, 4096, (b"XDB3", b"XDD3"))


def zero_every_tenth_inode(path: Path) -> None:
    zero_every_tenth(path, 512, (b"IN",))
