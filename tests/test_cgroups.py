import math

import numpy as np
import pytest

from sagapp_jax import make_problem
from sagapp_jax._system import cgroups, ram

V2 = "42 32 0:39 {root} @/two rw,relatime shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "32 23 0:29 / @ rw - tmpfs tmpfs rw,mode=755\n"
    "33 32 0:30 {root} @/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 32 0:31 {root} @/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "36 32 0:33 {root} @/memory rw master:1 - cgroup cgroup rw,memory\n"
)
IN_V1 = "4:memory:/m/n\n3:cpu,cpuacct:/a/b\n2:cpuset:/other\n0::/\n"
NO_LIMIT = 9223372036854771712


TREES = {
    "v2 container": (
        ("0::/", V2, "/"),
        {"two/memory.max": 4096},
        4096,
    ),
    "v2 unlimited": (
        ("0::/a", V2, "/"),
        {"two/a/memory.max": "max"},
        math.inf,
    ),
    "v2 nested": (
        ("0::/a/b:c/d", V2, "/"),
        {
            "two/a/memory.max": 9000,
            "two/a/b:c/d/memory.max": 5000,
            "two/a/sibling/memory.max": 1,
        },
        5000,
    ),
    "v2 mounted from a group with a space": (
        ("0::/my job/b", V2, r"/my\040job"),
        {"two/memory.max": 7000},
        7000,
    ),
    "v2 outside the mount": (("0::/ab", V2, "/a"), {"two/memory.max": 1}, math.inf),
    "v2 outside the namespace": (
        ("0::/../b", V2, "/"),
        {"two/memory.max": 1},
        math.inf,
    ),
    "v1 nested, beside an empty v2": (
        (IN_V1, V1 + V2, "/"),
        {"memory/m/memory.limit_in_bytes": 6000, "memory/m/n/memory.limit_in_bytes": NO_LIMIT},
        6000,
    ),
    "v1 container under a hidden limit": (
        ("4:memory:/pod/x\n3:cpu,cpuacct:/pod/x", V1, "/pod/x"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": "rss 1\nhierarchical_memory_limit 8000\ntotal_rss 2",
        },
        8000,
    ),
    "nonsense": (
        ("what\n0::/", "1 2\n" + V2, "/"),
        {"two/memory.max": ""},
        math.inf,
    ),
}


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(ram, "_capacity", ram._capacity.__wrapped__)

    def plant(groups, mounts, root, files):
        mounts = mounts.format(root=root).replace("@", str(tmp_path).replace(" ", r"\040"))
        for name, text in {"cgroup": groups, "mountinfo": mounts, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return plant


@pytest.mark.parametrize("name", TREES)
def test_the_tightest_limit_of_the_group_and_its_ancestors_counts(plant, name):
    process, files, limit = TREES[name]
    plant(*process, files)
    assert cgroups.memory_limit() == limit


def test_a_system_without_groups_has_no_limits(plant):
    assert cgroups.memory_limit() == math.inf


def test_a_problem_beyond_the_memory_limit_is_refused(plant):
    plant(IN_V1, V1, "/", {"memory/m/memory.limit_in_bytes": 2**20})
    assert make_problem(np.ones((2, 100)), [0, 1]).shape == (2, 100)
    with pytest.raises(ValueError, match="100000 columns, which need"):
        make_problem(np.ones((2, 100_000)), [0, 1])
