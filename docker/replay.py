"""Replay the Dockerfile's default target in a debootstrap root, where no Docker engine runs.

    sudo python3 docker/replay.py ROOT CASE

It then runs the case on two ranks as a user without a name, in ROOT/work.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template

CHECKOUT = Path(__file__).resolve().parents[1]
USER = 12345
# How this host reaches its package registries.
HOST_FILES = (
    "/etc/resolv.conf",
    "/etc/hosts",
    "/etc/pip.conf",
    "/etc/apt/apt.conf.d",
    "/usr/local/share/ca-certificates",
)
HOST_VARIABLES = re.compile(r"PIP_.*|.*_proxy", re.IGNORECASE)


def default_target() -> list[tuple[str, str]]:
    text = (CHECKOUT / "docker" / "Dockerfile").read_text().replace("\\\n", " ")
    steps = re.findall(r"^([A-Z]+) (.*)$", text, re.MULTILINE)
    return steps[max(n for n, (word, _) in enumerate(steps) if word == "FROM") :]


def bootstrap(root: Path, image: str) -> None:
    suite = image.split(":")[1].split("-")[0]
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirror = subprocess.check_output(query, text=True).split()[0]
    subprocess.run(["debootstrap", "--variant=minbase", suite, root, mirror], check=True)
    for name in HOST_FILES:
        if Path(name).exists():
            subprocess.run(["cp", "-rL", "--parents", name, root], check=True)


def within(root: Path, variables: dict[str, str], command: str, user: int = 0) -> None:
    """The mounts are private, so they end with the command."""
    script = (
        'mount -t proc proc "$0/proc" && mount --rbind /sys "$0/sys" && mount --rbind /dev "$0/dev" '
        '&& mount -t tmpfs -o size=1g tmpfs "$0/dev/shm" '
        f'&& exec chroot --userspec={user}:{user} "$0" sh -c "$1"'
    )
    subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, root, command], env=variables, check=True
    )


def replay(root: Path) -> dict[str, str]:
    """Returns the image's environment."""
    variables = {"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"}
    host = {name: value for name, value in os.environ.items() if HOST_VARIABLES.fullmatch(name)}
    for word, rest in default_target():
        if word == "FROM":
            bootstrap(root, rest)
        elif word == "RUN":
            within(root, variables | host, rest)
        elif word == "ENV":
            variables |= dict(
                pair.split("=", 1) for pair in Template(rest).substitute(variables).split()
            )
        elif word == "COPY":
            *sources, target = rest.split()
            (folder := root / target.lstrip("/")).mkdir(parents=True, exist_ok=True)
            for source in (CHECKOUT / name for name in sources):
                if source.is_dir():
                    ignored = shutil.ignore_patterns("__pycache__", "*.egg-info")
                    shutil.copytree(source, folder, ignore=ignored, dirs_exist_ok=True)
                else:
                    shutil.copy(source, folder)
        elif word == "WORKDIR":
            (root / rest.lstrip("/")).mkdir(exist_ok=True)
        elif word != "CMD":
            raise SystemExit(f"{word} cannot be replayed.")
    return variables


def main() -> None:
    root, case = (Path(name).resolve() for name in sys.argv[1:])
    variables = replay(root)
    shutil.copy(case, root / "work" / "case.toml")
    os.chown(root / "work", USER, USER)
    within(root, variables, "cd /work && mpiexec -n 2 rollcut run case.toml", USER)


if __name__ == "__main__":
    main()
