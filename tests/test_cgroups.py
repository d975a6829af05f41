import functools
import math
import os

import numpy as np
import pytest

from sagapp_jax import make_problem
from sagapp_jax._system import cgroups, cpus, ram

V2 = "42 32 0:39 {root} @/two rw,relatime shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "32 23 0:29 / @ rw - tmpfs tmpfs rw,mode=755\n"
    "33 32 0:30 {root} @/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 32 0:31 {root} @/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {root} @/memory rw master:1 - cgroup cgroup rw,memory\n"
)
IN_V1 = "4:memory:/m/n\n3:cpu,cpuacct:/a/b\n2:cpuset:/other\n0::/\n"
NO_LIMIT = 9223372036854771712


def v1_cpu(group, quota):
    return {f"{group}/cpu.cfs_quota_us": quota, f"{group}/cpu.cfs_period_us": 50000}


TREES = {
    "v2 container": (
        ("0::/", V2, "/"),
        {"two/cpu.max": "150000 100000", "two/memory.max": 4096},
        (1.5, 4096),
    ),
    "v2 unlimited": (
        ("0::/a", V2, "/"),
        {"two/a/cpu.max": "max 100000", "two/a/memory.max": "max"},
        (math.inf, math.inf),
    ),
    "v2 nested": (
        ("0::/a/b:c/d", V2, "/"),
        {
            "two/a/cpu.max": "200000 100000",
            "two/a/memory.max": 9000,
            "two/a/b:c/cpu.max": "400000 100000",
            "two/a/b:c/d/cpu.max": "max 100000",
            "two/a/b:c/d/memory.max": 5000,
            "two/a/sibling/memory.max": 1,
        },
        (2, 5000),
    ),
    "v2 mounted from a group with a space": (
        ("0::/my job/b", V2, r"/my\040job"),
        {"two/b/cpu.max": "50000 100000", "two/memory.max": 7000},
        (0.5, 7000),
    ),
    "v2 outside the mount": (("0::/ab", V2, "/a"), {"two/memory.max": 1}, (math.inf, math.inf)),
    "v2 outside the namespace": (
        ("0::/../b", V2, "/"),
        {"two/memory.max": 1},
        (math.inf, math.inf),
    ),
    "v1 nested, beside an empty v2": (
        (IN_V1, V1 + V2, "/"),
        v1_cpu("cpu,cpuacct/a", 150000)
        | v1_cpu("cpu,cpuacct/a/b", -1)
        | v1_cpu("cpu,cpuacct/other", 1000)
        | v1_cpu("cpuset/a", 1000)
        | {"memory/m/memory.limit_in_bytes": 6000, "memory/m/n/memory.limit_in_bytes": NO_LIMIT},
        (3, 6000),
    ),
    "v1 container under a hidden limit": (
        ("4:memory:/pod/x\n3:cpu,cpuacct:/pod/x", V1, "/pod/x"),
        v1_cpu("cpu,cpuacct", 25000)
        | {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": "rss 1\nhierarchical_memory_limit 8000\ntotal_rss 2",
        },
        (0.5, 8000),
    ),
    "nonsense": (
        ("what\n0::/", "1 2\n" + V2, "/"),
        {"two/cpu.max": "1 0", "two/memory.max": ""},
        (math.inf, math.inf),
    ),
}


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(cpus, "_quota", functools.cache(cpus._quota.__wrapped__))
    monkeypatch.setattr(ram, "_capacity", ram._capacity.__wrapped__)

    def plant(groups, mounts, root, files):
        mounts = mounts.format(root=root).replace("@", str(tmp_path).replace(" ", r"\040"))
        for name, text in {"cgroup": groups, "mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return plant


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_of_the_group_and_its_ancestors_counts(plant, name):
    process, files, limits = TREES[name]
    plant(*process, files)
    assert (cgroups.cpu_quota(), cgroups.memory_limit()) == limits


def test_a_system_without_groups_has_no_limits(plant):
    assert cgroups.cpu_quota() == cgroups.memory_limit() == math.inf


@pytest.mark.parametrize(("quota", "cores"), [(10, 1), (250, 3), (6400, 8), ("max", 8)])
def test_the_quota_caps_the_threads_and_is_read_once(plant, monkeypatch, quota, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for text in (quota, 500):
        plant("0::/a", V2, "/", {"two/a/cpu.max": f"{text} 100"})
        assert cpus.usable_cores() == cores


def test_a_problem_beyond_the_memory_limit_is_refused(plant):
    plant(IN_V1, V1, "/", {"memory/m/memory.limit_in_bytes": 2**20})
    assert make_problem(np.ones((2, 100)), [0, 1]).shape == (2, 100)
    with pytest.raises(ValueError, match="100000 columns, which need"):
        make_problem(np.ones((2, 100_000)), [0, 1])
