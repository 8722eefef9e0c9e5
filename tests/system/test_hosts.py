"""A full-order run over a network: two namespaces with their own names, joined by a cable."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rollcut
from helpers import COARSE, case, summary_in, table_in, wall_path

pytestmark = pytest.mark.slow

ADDRESSES = ("10.213.0.1", "10.213.0.2")
# As docs/parallel.md advises: over UCX's TCP, MUMPS waits for ever for a message in its analysis.
OVER_TCP = {"MPIR_CVAR_CH4_NETMOD": "ofi", "FI_PROVIDER": "tcp"}


def ip(*arguments):
    return subprocess.check_output(["ip", *arguments], text=True, timeout=30)


@pytest.fixture
def hosts():
    names = [f"rollcut-{os.getpid()}-{n}" for n in range(2)]
    if (
        not shutil.which("ip")
        or subprocess.run(
            ["ip", "netns", "add", names[0]], capture_output=True, check=False
        ).returncode
    ):
        pytest.skip("network namespaces need root and iproute2")
    try:
        ip("netns", "add", names[1])
        ip("-n", names[0], "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", names[1])
        for name, address in zip(names, ADDRESSES, strict=True):
            ip("-n", name, "address", "add", f"{address}/30", "dev", "eth0")
            for link in ("lo", "eth0"):
                ip("-n", name, "link", "set", link, "up")
        # The kernel reports the carrier up to a second later, and MPI passes over a link without it.
        while not all("state UP" in ip("-n", name, "link", "show", "eth0") for name in names):
            time.sleep(0.1)
        yield names
    finally:
        for name in names:
            subprocess.run(
                f"ip netns pids {name} | xargs -r kill -9; ip netns delete {name}",
                shell=True,
                check=False,
            )


def test_two_hosts_give_the_serial_result(hosts, tmp_path):
    changes = {
        "solver.kind": "full",
        "solver.modes": 4,
        "solver.step": "25 us",
        "cut.axial_depth": "0.3 mm",
    }
    loaded = case("wall", COARSE, wall_path(40, 43), changes)
    script = f"import rollcut; rollcut.run({loaded.resolved()!r}).write({str(tmp_path / 'out')!r})"
    (tmp_path / "job.py").write_text(script)
    remote = tmp_path / "remote"  # stands in for ssh, and is called as: remote HOST COMMAND…
    remote.write_text(
        f'#!/bin/sh\nhost=$1; shift\n[ "$host" = {ADDRESSES[0]} ] && name={hosts[0]} || name={hosts[1]}\n'
        'exec ip netns exec $name unshare --uts --ipc sh -c "hostname $host; $*"\n'
    )
    remote.chmod(0o755)
    mpiexec = shutil.which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    launcher = [
        "-launcher",
        "rsh",
        "-launcher-exec",
        remote,
        "-hosts",
        ",".join(ADDRESSES),
        "-iface",
        "eth0",
    ]
    subprocess.run(
        [
            remote,
            ADDRESSES[0],
            mpiexec,
            *launcher,
            "-n",
            "2",
            sys.executable,
            "-m",
            "mpi4py",
            tmp_path / "job.py",
        ],
        env=os.environ | OVER_TCP | {"ROLLCUT_CACHE": "off"},
        stdin=subprocess.DEVNULL,
        timeout=300,
        check=True,
    )
    serial = rollcut.run(loaded)
    packets = ip("netns", "exec", hosts[1], "cat", "/sys/class/net/eth0/statistics/tx_packets")
    assert int(packets) > len(serial.time)
    assert summary_in(tmp_path / "out")["ranks"] == 2
    force = np.array(table_in(tmp_path / "out" / "history.csv")["force_y_n"], dtype=float)
    assert force == pytest.approx(serial.force[:, 1], abs=1e-8 * np.abs(serial.force).max())
