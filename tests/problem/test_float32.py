"""With x64 off, the answer and its gap are for the float64 data as given, or that is refused."""

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import Lasso, LogisticRegression

import sagapp_jax as sagapp
from sagapp_jax import sklearn as estimators
from sagapp_jax._cli.main import main
from sagapp_jax._problem import compensated

pytestmark = pytest.mark.usefixtures("native")
RNG = np.random.default_rng(0)
N = 400
x, NOISE, DAYS = RNG.normal(size=N), RNG.normal(size=N), RNG.integers(2, size=N)
LAYOUTS = pytest.mark.parametrize("layout", [np.asarray, sp.csr_array, sp.coo_array])
ERASED = {
    "dates": 20240103.0 + DAYS,
    "dates that float32 holds": 20240104.0 + 2 * DAYS,
    "whole dates": 20240103 + DAYS,
    "seconds": 1.7e9 + RNG.uniform(0, 60, N),
    "one late row": 20240103.0 + (np.arange(N) == 101),
    "blanks": (20240103.0 + DAYS) * (np.arange(N) % 5 > 0),
    "tiny": 1e-50 * x,
}


@LAYOUTS
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("name", ERASED)
def test_a_column_that_the_cast_would_erase_is_named(name, fit_intercept, layout):
    X = layout(np.column_stack([x.astype(ERASED[name].dtype), ERASED[name]]))
    with pytest.raises(ValueError, match=r"column 1 of X .* float32 would round away"):
        sagapp.make_problem(X, DAYS, l2=1e-3, fit_intercept=fit_intercept)
    with jax.enable_x64(True):
        assert sagapp.make_problem(X, DAYS, l2=1e-3).dtype == np.float64


def test_every_way_in_refuses_it(tmp_path):
    X = np.column_stack([x, ERASED["dates"]])
    frame = pd.DataFrame({"x": x, "day": X[:, 1]})
    for table in frame, frame.assign(town="Ely"):
        with pytest.raises(ValueError, match="column 'day' of X"):
            sagapp.make_problem(table, DAYS)
    dump_svmlight_file(X, DAYS, str(tmp_path / "text"), zero_based=False)
    file = tmp_path / "data"
    assert not main(["convert", str(tmp_path / "text"), str(file)])
    mesh = jax.make_mesh((1,), ("rows",))
    for data, options in (file, {}), (file, {"mesh": mesh}), (X, {"mesh": mesh}):
        with pytest.raises(ValueError, match="column 1 of X"):
            sagapp.make_problem(data, DAYS, **options)
    idle = np.arange(N) == 7  # A row of no weight cannot lend the column a spread.
    with pytest.raises(ValueError, match="column 1 of X"):
        sagapp.make_problem(np.where(idle[:, None], 5, X), DAYS, sample_weight=~idle)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("y", {"y": 1.7e9 + 10 * x}),
        ("y", {"y": np.column_stack([x, 1.7e9 + 10 * x])}),
        ("y − offset", {"y": 1e9 * x + NOISE, "offset": 1e9 * x}),
        ("offset", {"y": DAYS, "offset": 1e7 + x, "loss": "logistic"}),
    ],
)
def test_labels_and_offsets_are_named_too(name, options):
    with pytest.raises(ValueError, match=f"^{name} varies by about"):
        sagapp.make_problem(x[:, None], **{"loss": "squared", "fit_intercept": True} | options)


@LAYOUTS
def test_what_the_cast_cannot_harm_is_taken(layout):
    shares = np.random.default_rng(1).dirichlet(np.ones(7), N).sum(axis=1)
    rare = np.arange(N) == 101
    columns = [np.full(N, 20240103.0), shares, 2015.0 + rare, 0.1 + rare, 1.7e9 + 1e6 * x]
    problem = sagapp.make_problem(layout(np.column_stack(columns)), DAYS, offset=13.8 + 1e-7 * x)
    assert np.ptp(shares) > 0 and problem.dtype == np.float32


@LAYOUTS
@pytest.mark.parametrize("standardize", [False, True])
def test_columns_and_labels_are_centred_before_the_cast(layout, standardize):
    X = np.column_stack([1.7e9 + 4e4 * x, DAYS])
    y, scales = 3e6 + 100 * (x + DAYS + NOISE), X.std(axis=0) if standardize else np.ones(2)
    options = {"loss": "squared", "l1": 1, "fit_intercept": True, "standardize": standardize}
    end = sagapp.solve(sagapp.make_problem(layout(X), y, **options))
    peer = Lasso(1, tol=1e-8).fit((X - X.mean(axis=0)) / scales, y)

    def objective(w, margins):
        return np.mean((margins - y) ** 2) / 2 + np.abs(scales * w).sum()

    w = np.asarray(end.w, float)
    found = objective(w, X @ w + float(end.intercept))
    best = objective(peer.coef_ / scales, peer.predict((X - X.mean(axis=0)) / scales))
    assert end.converged and end.w.dtype == np.float32
    assert end.objective == pytest.approx(found, rel=2e-6)  # The plain cast is off by 1e-4.
    assert found - best <= end.gap <= 1e-4 * found


@pytest.mark.parametrize("penalty", [{"l1": 1e-6}, {"l2": 1e-7}])
def test_a_penalty_below_a_columns_rounding_is_proved(backend, penalty):
    rng = np.random.default_rng(2)
    amounts = rng.lognormal(11, 1, (N, 1)) * rng.uniform(0.8, 1, (N, 3))
    X = np.column_stack([amounts.round(), np.arange(N), DAYS])
    y = 1e-5 * X[:, 0] - DAYS + rng.logistic(size=N) > 0
    end = sagapp.solve(sagapp.make_problem(X, y, fit_intercept=True, **penalty), backend=backend)
    scaled = (X - X.mean(axis=0)) / X.std(axis=0)
    peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(scaled, y)
    w = peer.coef_[0] / X.std(axis=0)
    loss = np.mean(np.logaddexp(0, (1 - 2 * y) * peer.decision_function(scaled)))
    attained = loss + penalty.get("l1", 0) * np.abs(w).sum() + penalty.get("l2", 0) * w @ w / 2
    assert end.status == sagapp.Status.CONVERGED
    assert end.objective - end.gap <= attained and end.objective <= (1 + 1e-4) * attained


def events(seconds):
    """Starts and ends within a year, and the same model's columns with no collinearity."""
    rng = np.random.default_rng(3)
    starts, lengths = rng.uniform(0, 3e7, N), rng.exponential(size=N)
    X = 1.7e9 + np.column_stack([starts, starts + seconds * lengths])
    return X, np.column_stack([starts / 3e7, lengths]), lengths + rng.logistic(size=N) > 1


@pytest.mark.parametrize("penalty", [{"l1": 1e-4}, {"l2": 1e-4}, {}])
@pytest.mark.parametrize("seconds", [3000, 30, 3, 0.3])
def test_columns_that_nearly_cancel_hide_no_descent(backend, seconds, penalty):
    X, plain, y = events(seconds)
    problem = sagapp.make_problem(X, y, fit_intercept=True, **penalty)
    end = sagapp.solve(problem, backend=backend, max_epochs=100)

    def objective(w, z):
        loss = np.mean(np.logaddexp(0, (1 - 2 * y) * z))
        return loss + penalty.get("l1", 0) * np.abs(w).sum() + penalty.get("l2", 0) * w @ w / 2

    peer = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12).fit(plain, y)
    attained = objective(peer.coef_[0, 1] / seconds * np.ones(2), peer.decision_function(plain))
    w = np.asarray(end.w, np.float64)
    error = objective(w, X @ w + float(end.intercept)) - attained
    assert error <= end.gap
    assert not end.converged or error <= 1e-4 * attained


@pytest.mark.parametrize("options", [{"l2": 1e-4}, {"l1": 1e-4}, {"l2": 1e-4, "positive": True}])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_nor_do_they_hinder_a_proof_if_the_penalty_rules_their_difference_out(layout, options):
    X, _, y = events(30)
    X = np.column_stack([(X[:, ::-1] - 1.7e9) / 1e7, x + y])
    problem = sagapp.make_problem(layout(X), y, fit_intercept=True, **options)
    assert problem.collinear is not None
    assert sagapp.solve(problem).status == sagapp.Status.CONVERGED


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_columns_that_cancel_but_for_their_own_rounding_are_proved(dtype):
    X = np.column_stack([x, NOISE]).astype(dtype)
    problem = sagapp.make_problem(np.column_stack([X, X.sum(axis=1)]), DAYS, fit_intercept=True)
    assert sagapp.solve(problem).status == sagapp.Status.GRADIENT_CONVERGED


@pytest.mark.filterwarnings("ignore:.*looks like an identifier")
@pytest.mark.parametrize("penalty", [{"l1": 1e-4}, {"l2": 1e-6}])
def test_credit_default_with_its_id_is_proved(shared_data, penalty):
    path = shared_data / "tables" / "credit_default.csv.xz"
    table = sagapp.load_table(path, "default.payment.next.month")
    end = sagapp.solve(sagapp.make_problem(table, fit_intercept=True, **penalty))
    with jax.enable_x64(True):
        best = sagapp.solve(sagapp.make_problem(table, fit_intercept=True, **penalty), tol=1e-10)
    assert end.status == sagapp.Status.CONVERGED and end.w.dtype == np.float32
    assert float(end.objective) - float(best.objective) <= float(end.gap)


@pytest.mark.parametrize("seed", range(5))
def test_a_compensated_product_has_half_as_many_digits_again(seed):
    rng = np.random.default_rng(seed)
    a, w = (1e6 * rng.normal(size=50)).astype("f4"), rng.normal(size=(50, 3)).astype("f4")
    high, low = jax.jit(compensated.dot)(a, w, np.float32([1, 2, 3]))
    error = np.asarray(high, float) + np.asarray(low) - (np.float64(a) @ w + [1, 2, 3])
    assert np.all(np.abs(error) <= 2.0**-34 * (np.abs(a) @ np.abs(w)))


@pytest.mark.parametrize("name", ["X", "y", "sample_weight", "offset"])
def test_a_mask_is_never_ignored(name):
    data = {"X": np.ones((3, 2)), "y": np.arange(3.0), "sample_weight": np.ones(3)}
    data["offset"] = np.zeros(3)
    clear = np.ma.array(data[name], mask=False)
    assert sagapp.make_problem(**data | {name: clear}, loss="poisson").shape == (3, 2)
    clear[1] = np.ma.masked
    for loss in "poisson", "multinomial":
        given = {key: x for key, x in (data | {name: clear}).items() if key != "offset"}
        with pytest.raises(ValueError, match=rf"{name}\[1(, 0)?\] is masked"):
            sagapp.make_problem(**given, loss=loss, offset=clear if name == "offset" else None)
    with pytest.raises(ValueError, match=rf"{name}\[1(, 0)?\] is masked"):
        estimators.PoissonRegressor().fit(**data | {name: clear})
