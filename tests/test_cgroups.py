"""Limits of containers and batch queues, on mock folders laid out as the kernel's documentation has them."""

from types import SimpleNamespace

import joblib
import psutil
import pytest

import ipmtwin
from ipmtwin import InputError
from ipmtwin.ecology import cgroups, limits
from ipmtwin.runs.workers import Workers

NO_LIMIT = "9223372036854771712\n"
JOB = "slurm/uid_7/job_12"
TWO_GB = {
    "Docker, version 2": {"proc/self/cgroup": "0::/\n", "sys/fs/cgroup/memory.max": "2000000000\n"},
    "Slurm, version 2": {
        "proc/self/cgroup": f"0::/{JOB}/step_0\n",
        f"sys/fs/cgroup/{JOB}/step_0/memory.max": "max\n",
        f"sys/fs/cgroup/{JOB}/memory.max": "2000000000\n",
        "sys/fs/cgroup/slurm/memory.max": "9000000000\n",
        "sys/fs/cgroup/slurm/uid_8/memory.max": "1000\n",
    },
    "Slurm, version 1": {
        "proc/self/cgroup": f"5:cpu,cpuacct:/other\n4:memory:/{JOB}/step_0\n1:name=systemd:/other\n0::/\n",
        f"sys/fs/cgroup/memory/{JOB}/step_0/memory.limit_in_bytes": NO_LIMIT,
        f"sys/fs/cgroup/memory/{JOB}/memory.limit_in_bytes": "2000000000\n",
        "sys/fs/cgroup/memory/other/memory.limit_in_bytes": "1000\n",
    },
    "a group within Docker's, version 1, mounted elsewhere": {
        "proc/self/cgroup": "4:memory:/docker/abc/inner\n",
        "proc/self/mountinfo": "6 2 0:3 /docker/abc /my\\040groups ro shared:7 - cgroup cgroup rw,memory\n",
        "my groups/inner/memory.limit_in_bytes": "2000000000\n",
    },
    "a limit above the container, version 1": {
        "proc/self/cgroup": "4:memory:/pods/abc\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": NO_LIMIT,
        "sys/fs/cgroup/memory/memory.stat": "cache 0\nhierarchical_memory_limit 2000000000\n",
    },
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 GB and 32 cores, with these files."""
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64_000_000_000))
    monkeypatch.setattr(joblib, "cpu_count", lambda: 32)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text, encoding="utf-8")
        limits._allowed_memory.cache_clear()

    yield write
    limits._allowed_memory.cache_clear()


@pytest.mark.parametrize("layout", TWO_GB)
def test_a_job_too_large_for_its_group_is_refused_and_fewer_workers_start(machine, layout):
    machine(TWO_GB[layout])
    with pytest.raises(InputError, match=r"needs about 8\.0 GB .* batch job allows 2\.0 GB"):
        ipmtwin.run("soay-sheep", engine="agents", years=99, replicates=100_000)
    assert Workers().count == 4 and Workers(8).count == 5  # at 0.4 GB each; by default the parent counts too


@pytest.mark.parametrize("text", [None, "max\n", NO_LIMIT, "-1\n", "", "lots", "128000000000\n"])
def test_without_a_limit_the_machine_decides(machine, text):
    machine({} if text is None else {"proc/self/cgroup": "odd\n0::/\n", "sys/fs/cgroup/memory.max": text})
    with pytest.raises(InputError, match="this machine has 64 GB"):
        limits.check_memory(65e9, "")
    assert Workers().count == 32


@pytest.mark.parametrize(
    "files",
    [
        {"sys/fs/cgroup/a/cpu.max": "250000 100000\n", "sys/fs/cgroup/a/b/cpu.max": "max 100000\n"},
        {
            "sys/fs/cgroup/cpu/a/cpu.cfs_quota_us": "125000\n",
            "sys/fs/cgroup/cpu/a/cpu.cfs_period_us": "50000\n",
        },
    ],
)
def test_a_share_of_the_processors_time_limits_the_workers(machine, files):
    machine({"proc/self/cgroup": "2:cpu,cpuacct:/a/b\n0::/a/b\n", **files})
    assert Workers().count == 3
