"""What the side-by-side benchmarks share."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parent.parent
OURS = str(REPOSITORY / "target/release/xfs-health")
MODELS = ["flash", "cloud", "hdd"]


def prepare() -> Path:
    """Builds the command and finds xfsprogs. Returns the folder for images."""
    os.environ["PATH"] = subprocess.check_output(REPOSITORY / "tests/lab/setup", text=True).strip() + ":" + os.environ["PATH"]
    subprocess.run(["cargo", "build", "--release", "--bins", "--examples"], cwd=REPOSITORY, check=True)
    return Path(sys.argv[1] if len(sys.argv) > 1 else "/dev/shm")


def reads_so_far() -> list[int]:
    """The kernel adds the counts of finished children to their parent's."""
    counts = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return [int(counts["syscr"]), int(counts["rchar"])]


def measure(command: list[str], may_fail: bool) -> list[float]:
    before, started = reads_so_far(), time.perf_counter()
    # GNU time forks the command from a small process, so that Python's memory is not counted.
    done = subprocess.run(["/usr/bin/time", "-f", "%M", *command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    seconds, after = time.perf_counter() - started, reads_so_far()
    if done.returncode and not may_fail:
        sys.exit(f"{command} failed with status {done.returncode}")
    return [seconds, int(done.stderr.split()[-1]) / 1024, after[0] - before[0], (after[1] - before[1]) / 2**20]


def median(command: list[str], runs: int, may_fail: bool = False) -> list[float]:
    """Seconds, peak MiB, reads, and MiB read, of the run in the middle."""
    return sorted(measure(command, may_fail) for _ in range(runs))[runs // 2]


def compiled(name: str, *options: str) -> str:
    program = REPOSITORY / "target" / name
    subprocess.run(["cc", "-O2", *options, REPOSITORY / f"tests/lab/{name}.c", "-o", program], check=True)
    return str(program)


def read_floor() -> str:
    return compiled("read-floor")


def memory_floor() -> str:
    return compiled("memory-floor", "-msse4.2", "-funroll-loops")


def cold(image: Path, model: str, command: list[str], may_fail: bool = False) -> tuple[float, float]:
    """Seconds and peak MiB of a command on a slow disk, for which `{}` stands."""
    done = subprocess.run([str(REPOSITORY / "tests/lab/slow-disk"), str(image), model, *command], capture_output=True)
    if done.returncode and command[0] != "xfs_db" and not may_fail:
        sys.exit(f"{command} failed with status {done.returncode}: {done.stderr!r}")
    seconds, peak = re.findall(rb"([\d.]+) s, (\d+) KiB", done.stdout[-1000:])[-1]
    return float(seconds), int(peak) / 1024
