"""Fails on an include that points up the order of folders in CONTRIBUTING.md."""

import re
import sys
from pathlib import Path, PurePosixPath

ROOT = Path(__file__).resolve().parents[1]
# No other folder may include these, wherever they stand in the order.
PROGRAMS = ("cli", "server", "sil-examples", "subagent")
PUBLIC = "subagent/include/backplane"


def stated_order(page: str) -> list[str]:
    return re.findall(r"^\| `([\w/-]+)/` \|", page, re.M)


def faults_in(file: PurePosixPath, text: str, order: list[str]) -> list[str]:
    folder = "sil-examples" if file.parts[0] == "sil-examples" else str(file.parent)
    if folder not in order:
        return [f"{file}: add {folder}/ to the table in CONTRIBUTING.md"]
    faults = []
    for quote, name in re.findall(r'^\s*#\s*include\s*(["<])([^">]+)', text, re.M):
        header = PurePosixPath(name)
        target = PUBLIC if header.parts[0] == "backplane" else str(header.parent)
        if target == "." or (quote == "<" and target not in order):
            continue
        if target not in order:
            faults.append(f"{file}: {name} is in no folder of CONTRIBUTING.md")
        elif order.index(target) > order.index(folder):
            faults.append(f"{file}: {name} lies above {folder}/")
        elif header.parts[0] in PROGRAMS and header.parts[0] != file.parts[0]:
            faults.append(f"{file}: {name} belongs to another program")
    return faults


def main(files: list[str]) -> int:
    order = stated_order((ROOT / "CONTRIBUTING.md").read_text())
    faults = [f"CONTRIBUTING.md: {name}/ is gone" for name in order if not (ROOT / name).is_dir()]
    for name in files:
        faults += faults_in(PurePosixPath(name), Path(name).read_text(), order)
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
