"""The number of devices is fixed when JAX starts, so each of these needs its own processes."""

import json
import signal
import socket

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from benchmarks.datasets import write_libsvm
from sagapp_jax._files import blocks
from sagapp_jax._files.convert import convert
from tests.reference import Case, assert_certified

WORKER = """
import faulthandler, json, os
import jax, numpy as np
import sagapp_jax as sagapp
from sagapp_jax._files.store import Store
from tests.reference import Case

faulthandler.dump_traceback_later(150, exit=True)
rank = int(os.environ["RANK"])
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 1 + rank)
jax.distributed.initialize(os.environ["ADDRESS"], 2, rank, cluster_detection_method="deactivate",
                           coordinator_bind_address=os.environ["ADDRESS"],
                           heartbeat_timeout_seconds=10, shutdown_timeout_seconds=1)
mesh = jax.sharding.Mesh(jax.devices(), "rows")
case = Case()
own = case.y > 0 if rank else case.y < 0
X, y = case.X[own], case.y[own]
make = lambda X, l1=0.02: sagapp.make_problem(X, y, l1=l1, fit_intercept=True, mesh=mesh)

faults = []
for arguments in [X * [1, np.nan][rank]], [X, 0.1 + rank], [X, -rank]:
    try:
        make(*arguments)
    except ValueError as error:
        faults.append(str(error))
blocks_read, blocks = [], Store.blocks
Store.blocks = lambda store, numbers: blocks_read.extend(numbers) or blocks(store, numbers)
from_file = sagapp.make_problem(os.environ["DATA"], l1=0.02, fit_intercept=True, mesh=mesh)
also = {"blocks": blocks_read, "from_file": float(sagapp.solve(from_file, tol=1e-8).objective)}
spread = sagapp.make_problem(X, y, standardize=True, fit_intercept=True, mesh=mesh)
also["spreads"] = np.asarray(spread.penalty.scales).tolist()
from sagapp_jax._solve import screening
screening.FEWEST_COLUMNS, wide = 1, make(np.hstack([np.tile(X, 9) / 1000, X]))
assert screening.screened(wide, 0.02, None, 1)
also["screened"] = float(sagapp.solve(wide, tol=1e-8).objective)
problem = make(X)
begun = sagapp.solve(problem, max_epochs=1, checkpoint=os.environ["DATA"] + ".first")
end = sagapp.solve(problem, tol=1e-8, trace=True, checkpoint=os.environ["DATA"] + ".first")
assert end.trace.epochs[0] == 1 and np.isclose(end.trace.objective[0], begun.objective)
found = {name: np.asarray(getattr(end, name)).tolist() for name in ("w", "intercept", "gap")}
print(json.dumps(found | also | {"faults": faults}), flush=True)
from sagapp_jax._solve import checkpoint, driver
driver._ENTRIES_IN_A_STRETCH["native"], save = 1, checkpoint.Checkpoint.save
checkpoint.Checkpoint.save = lambda *args: (save(*args), rank and os.kill(os.getpid(), 9))
sagapp.solve(problem, tol=1e-8, checkpoint=os.environ["DATA"] + ".run")
"""


@pytest.mark.long
@pytest.mark.parametrize("name", ["on_four_devices", "sharded_programs"])
def test_four_devices(python, native, name):
    script = f"import pytest; raise SystemExit(pytest.main(['-q', 'tests/mesh/{name}.py']))"
    child = python(script, JAX_NUM_CPU_DEVICES="4", PJRT_NPROC="4")
    output = "".join(child.communicate(timeout=900))
    assert child.returncode == 0 and "skipped" not in output, output


@pytest.mark.long
def test_two_processes_with_a_class_each_agree_and_leave_a_checkpoint_when_one_dies(
    python, native, tmp_path, monkeypatch
):
    case = Case(l1=0.02, fit_intercept=True)
    write_libsvm(tmp_path / "text", sp.csr_matrix(case.X), case.y)
    monkeypatch.setattr(blocks, "_SMALLEST", 300)
    convert([tmp_path / "text"], tmp_path / "data", n_features=case.X.shape[1])
    monkeypatch.setenv("DATA", str(tmp_path / "data"))
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    workers = [python(WORKER, RANK=rank, ADDRESS=address, PJRT_NPROC="4") for rank in "01"]
    lines = [next((x for x in w.stdout if x[0] == "{"), "") or w.stderr.read() for w in workers]
    assert all(line[0] == "{" for line in lines), lines
    first, second = map(json.loads, lines)

    assert first["from_file"] == pytest.approx(case.optimum(), abs=1e-8)
    assert first["screened"] == pytest.approx(case.optimum(), abs=1e-8)
    assert len(first["blocks"]) > 2 and len({*first["blocks"]} & {*second["blocks"]}) <= 1
    spreads = case.X.std(axis=0)
    np.testing.assert_allclose(second["spreads"], np.where(spreads > 0, spreads, 1))
    assert first["w"] == second["w"] and first["gap"] <= 1e-8
    error = case.objective(np.array(first["w"]), first["intercept"]) - case.optimum()
    assert -1e-11 <= error <= first["gap"]

    assert "process 1 has bad input" in first["faults"][0] and "nan" in second["faults"][0]
    assert first["faults"][1] == second["faults"][1]
    assert "l1 is 0.1 in process 0, but 1.1 in process 1" in first["faults"][1]
    assert "l1 must not be negative" in first["faults"][2]

    complaint = workers[0].communicate(timeout=120)[1]
    assert workers[0].returncode != 0 and "Gloo" in complaint, complaint
    assert workers[1].wait() == -signal.SIGKILL
    with jax.enable_x64(True):
        saved = sagapp.solve(case.problem(), max_epochs=0, checkpoint=tmp_path / "data.run")
        assert saved.epochs > 0
        resumed = sagapp.solve(case.problem(), tol=1e-8, checkpoint=tmp_path / "data.run")
        assert_certified(case, resumed, 1e-8)
