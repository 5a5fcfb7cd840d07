"""usage: headers.py LAB_ROOT

Compares every layout, constant and ioctl number of xfs-health-sys with the C headers of xfsprogs 7,
and the ioctl numbers also with those of the architectures that encode them in another way.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2] / "xfs-health-sys/src"
# Rust's name of an architecture, and the folder of its kernel headers.
ARCHITECTURES = {"x86_64": "x86", "aarch64": "arm64", "s390x": "s390", "riscv64": "riscv",
                 "powerpc64": "powerpc", "mips64": "mips", "sparc64": "sparc"}
C_FIELD_NAMES = {"ha_fsid": "ha_u"}


def build_zerocopy() -> Path:
    """The crate's one dependency. The whole workspace is asked for, since that is built already."""
    command = ["cargo", "build", "-q", "--workspace", "--examples", "--message-format=json-render-diagnostics"]
    messages = map(json.loads, subprocess.check_output(command, cwd=SOURCE, text=True).splitlines())
    files = (Path(name) for message in messages for name in message.get("filenames", []))
    return next(file for file in files if file.match("libzerocopy-*.rlib"))


def rust_values(work: Path, zerocopy: Path, architecture: str, names: list[str]) -> dict[str, int]:
    """The constants as the crate computes them when it is told that it is on `architecture`."""
    library, program = work / "libsys.rlib", work / "print"
    search = f"-Ldependency={zerocopy.parent}"
    subprocess.run(["rustc", "--edition=2024", "--crate-type=rlib", "--crate-name=sys", "-o", library, SOURCE / "lib.rs",
                    f"--extern=zerocopy={zerocopy}", search,
                    "-Aexplicit_builtin_cfgs_in_flags", f'--cfg=target_arch="{architecture}"'], check=True)
    main = "fn main() {" + "".join(f'println!("{{}}", sys::{name});' for name in names) + "}"
    subprocess.run(["rustc", "--edition=2024", f"--extern=sys={library}", search, "-o", program, "-"],
                   input=main, text=True, check=True)
    return dict(zip(names, map(int, subprocess.check_output([program], text=True).split()), strict=True))


def assert_in_c(root: Path, claims: list[str], first: str = "") -> None:
    program = f"#define _GNU_SOURCE\n{first}\n#include <xfs/xfs.h>\n#include <linux/fsmap.h>\n#include <stddef.h>\n"
    program += "".join(f'_Static_assert({claim}, "{claim}");\n' for claim in claims)
    subprocess.run(["gcc", f"--sysroot={root}", "-fsyntax-only", "-w", "-xc", "-"], input=program, text=True, check=True)


def layout_claims(text: str) -> list[str]:
    """The crate asserts these numbers of its own structures when it is compiled."""
    claims = []
    for name, size, body in re.findall(r"^    (\w+) \((\d+)\) \{\n(.*?)^    \}", text, re.M | re.S):
        claims.append(f"sizeof(struct {name}) == {size}")
        for field, kind, offset in re.findall(r"(\w+): (.+) = (\d+),", body):
            field = C_FIELD_NAMES.get(field, field)
            claims.append(f"offsetof(struct {name}, {field}) == {offset}")
            if integers := re.fullmatch(r"\[?[ui](\d+)(?:; (\d+)\])?", kind):
                claims.append(f"sizeof(((struct {name} *)0)->{field}) == {int(integers[1]) // 8 * int(integers[2] or 1)}")
    return claims


def main() -> None:
    root = Path(sys.argv[1]).resolve()
    text = "".join(path.read_text() for path in sorted(SOURCE.glob("*.rs")) if path.stem not in ("declare", "ioctl"))
    constants = re.findall(r"^    ([A-Z]\w+): ", text, re.M)
    ioctls = re.findall(r"^    ([A-Z]\w+) = ", text, re.M)
    layouts = layout_claims(text)
    if sum(claim.startswith("sizeof(struct") for claim in layouts) != text.count("layout! {") or not constants or not ioctls:
        sys.exit("headers.py no longer understands the crate's declarations")
    zerocopy = build_zerocopy()
    with tempfile.TemporaryDirectory() as work:
        values = rust_values(Path(work), zerocopy, "x86_64", constants)
        assert_in_c(root, layouts + [f"({name}) == {value}ULL" for name, value in values.items()])
        for architecture, folder in ARCHITECTURES.items():
            numbers = rust_values(Path(work), zerocopy, architecture, ioctls)
            encoding = f'#include "{root}/usr/lib/linux/uapi/{folder}/asm/ioctl.h"\n#define _ASM_GENERIC_IOCTL_H'
            assert_in_c(root, [f"(unsigned)({name}) == {value}U" for name, value in numbers.items()], encoding)
    print(f"{len(layouts)} sizes and offsets, {len(constants)} constants, and {len(ioctls)} ioctl numbers "
          f"on {len(ARCHITECTURES)} architectures match the C headers")


main()
