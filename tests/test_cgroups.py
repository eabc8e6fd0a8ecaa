"""The memory limit is the least cap on the way from a process's cgroup to the root."""

import sys

import pytest

from mmtr._utils import limits
from mmtr._utils.limits import TooLargeError, check_memory, memory_limit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="has no cgroups")

CAP = 2**27
V1 = "memory.limit_in_bytes"
V1_UNLIMITED = 9223372036854771712


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Write the kernel's files; `mount` is (root, folder, type and options)."""
    monkeypatch.setattr(limits, "PROC", tmp_path / "proc")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path / "sys")

    def write(cgroup, files, mount=None):
        files = {**files, "proc/cgroup": cgroup}
        if mount is not None:
            root, folder, kind = mount
            files["proc/mountinfo"] = (
                "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
                f"36 22 0:33 {root} {tmp_path}/{folder} rw shared:9 - {kind}"
            )
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


CAPPED = {
    "a container, v2": ("0::/", {"sys/memory.max": CAP}),
    "Slurm, v2": (
        "0::/slurmstepd.scope/job_7/step_0/user/task_0",
        {
            "sys/slurmstepd.scope/memory.max": 2 * CAP,
            "sys/slurmstepd.scope/job_7/memory.max": CAP,
            "sys/slurmstepd.scope/job_7/step_0/user/memory.max": 3 * CAP,
            "sys/slurmstepd.scope/job_7/step_0/user/task_0/memory.max": "max",
            "sys/slurmstepd.scope/job_8/memory.max": CAP // 2,
        },
    ),
    "Slurm, v1 beside an empty v2": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
        {
            f"sys/memory/{V1}": V1_UNLIMITED,
            f"sys/memory/other/{V1}": CAP // 2,
            f"sys/memory/slurm/uid_1/job_7/{V1}": CAP,
            f"sys/memory/slurm/uid_1/job_7/step_0/{V1}": V1_UNLIMITED,
        },
    ),
    "a group inside a container, v1": (
        "4:memory:/docker/abc/job",
        {f"sys/memory/{V1}": 2 * CAP, f"sys/memory/job/{V1}": CAP},
        ("/docker/abc", "sys/memory", "cgroup cgroup rw,memory"),
    ),
    "a cap above a container, v1": (
        "4:memory:/pod/abc",
        {"sys/memory/memory.stat": f"rss 5\nhierarchical_memory_limit {CAP}"},
        ("/pod/abc", "sys/memory", "cgroup cgroup rw,memory"),
    ),
    "controllers mounted together, v1": (
        "4:cpu,memory:/job",
        {f"both/job/{V1}": CAP},
        ("/", "both", "cgroup cgroup rw,cpu,memory"),
    ),
    "spaces and colons, v2": (
        "0::/job:7/task",
        {"my groups/job:7/memory.max": CAP},
        ("/", r"my\040groups", "cgroup2 none rw"),
    ),
}
UNCAPPED = {
    "no cap": ("0::/job", {"sys/job/memory.max": "max"}),
    "no files": ("0::/job", {}),
    "unreadable text": ("what?", {"sys/memory.max": ""}),
    "outside the namespace": ("0::/../job", {"sys/memory.max": CAP}),
    "another group's mount": (
        "0::/job",
        {"other/memory.max": CAP},
        ("/other", "other", "cgroup2 none rw"),
    ),
}


@pytest.mark.parametrize("name", CAPPED)
def test_the_cap_is_found(machine, name):
    machine(*CAPPED[name])
    assert memory_limit() == CAP
    check_memory(CAP, what="X", remedy="shrink X")
    with pytest.raises(TooLargeError, match=r"only 0\.125 GiB.*shrink X"):
        check_memory(CAP + 1, what="X", remedy="shrink X")


@pytest.mark.parametrize("name", UNCAPPED)
def test_no_cap_is_made_up(machine, name):
    without_cgroups = memory_limit()
    machine(*UNCAPPED[name])
    assert memory_limit() == without_cgroups > CAP
