"""`fit` and `Model`, against scikit-learn and the command."""

import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, metrics
from sklearn.datasets import dump_svmlight_file

import sagapp_jax as sagapp
from sagapp_jax._cli.main import main
from tests.conftest import CHECKOUT

pytestmark = pytest.mark.usefixtures("native")
FEATURES = ["income", "rate", "town"]


def loans(n=90, seed=0):
    """Incomes in the tens of thousands say little, and rates of a few hundredths say much."""
    rng = np.random.default_rng(seed)
    income, rate = rng.lognormal(11, 0.5, n).round(), rng.uniform(0.05, 0.2, n).round(4)
    frame = pd.DataFrame({"income": income, "rate": rate, "town": rng.choice(list("abc"), n)})
    margin = 25 * (rate - 0.15) - 4e-6 * income + 0.8 * (frame.town == "b").to_numpy()
    frame["years"] = rng.integers(1, 9, n) / 4
    frame["claims"] = rng.poisson(frame.years * np.exp(margin / 2))
    frame["loss"] = (margin + rng.normal(size=n)).round(2)
    frame["default"] = np.where(margin + rng.logistic(size=n) > 0, "yes", "no")
    return frame


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return loans()


def command(capfd, words):
    capfd.readouterr()
    assert main([*words.split(), "--json"]) == 0
    return json.loads(capfd.readouterr().out)


@pytest.mark.parametrize("standardize", [None, True, False])
def test_a_tables_numbers_are_penalised_by_their_spread(frame, standardize):
    frame.loc[:4, "rate"] = None
    before = jax.config.jax_enable_x64
    options = {"loss": "squared", "l1": 0.02, "l2": 0.1, "tol": 1e-13, "standardize": standardize}
    model = sagapp.fit(frame[FEATURES], frame["loss"], **options)
    assert jax.config.jax_enable_x64 == before and model.converged and model.gap < 1e-12
    X = pd.get_dummies(frame[FEATURES], prefix_sep="=", dtype=float)
    X = X.assign(**{"rate=(blank)": X.rate.isna() * 1.0, "rate": X.rate.fillna(X.rate.mean())})
    scaled = {None: ["income", "rate"], True: X.columns, False: []}[standardize]
    scales = X.std(ddof=0).where(X.columns.isin(scaled), 1)
    peer = linear_model.ElasticNet(0.12, l1_ratio=1 / 6, tol=1e-10, max_iter=10**5)
    peer.fit(X / scales, frame["loss"])
    assert_allclose(pd.Series(model.weights)[X.columns] * scales, peer.coef_, atol=1e-6)
    assert model.intercept == pytest.approx(peer.intercept_, abs=1e-5)
    assert_allclose(model.predict(frame), peer.predict(X / scales), atol=1e-5)
    error = metrics.mean_squared_error(frame["loss"], model.predict(frame))
    assert model.score(frame, "loss") == model.score(frame, frame["loss"]) == pytest.approx(error)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_the_command_chooses_and_writes_the_same_model(frame, capfd, penalty):
    frame["user"] = [f"u{k}" for k in range(90)]
    frame = pd.concat([frame.assign(user=frame.user + tag) for tag in "aabcd"])
    frame.to_csv("data.csv", index=False)
    options = {"loss": "poisson", "exposure": "years", "drop": ["loss", "default"], penalty: "cv"}
    model = sagapp.fit("data.csv", "claims", **options)
    model.save("ours")
    assert "user=(rare)" in model.weights and model.search.scores.shape[0] == 5
    chosen = model.search.best
    assert getattr(model, penalty) == getattr(model.search.path, penalty)[chosen] > 0
    assert_array_equal(list(model.weights.values()), model.search.path.w[chosen])
    flags = f"--label claims --loss poisson --exposure years --drop loss,default --{penalty} cv"
    for words in ("train", "path"):
        command(capfd, f"{words} data.csv {words} {flags}")
        with open("ours", "rb") as ours, open(words, "rb") as theirs:
            assert ours.read() == theirs.read()
    assert sagapp.fit(frame, "claims", **options).weights == pytest.approx(model.weights)
    scores, loaded = command(capfd, "predict data.csv ours out"), sagapp.load_model("ours")
    assert_array_equal(loaded.predict(frame), np.loadtxt("out"))
    assert loaded.score("data.csv") == scores["mean_deviance"]
    assert (loaded.gap, loaded.status, loaded.search) == (model.gap, "CONVERGED", None)
    rates = loaded.predict(frame.drop(columns="years"), exposure=1)
    assert_allclose(rates * frame.years, loaded.predict(frame))


@pytest.mark.parametrize(
    "labels", [("no", "yes"), (False, True), (-1, 7), (0.5, 1.5), tuple("cab")]
)
def test_every_form_of_a_matrix_gives_one_model_with_the_users_labels(frame, labels):
    X = np.random.default_rng(0).normal(size=(90, 6)).astype(np.float32)
    y = np.take(labels, np.argmax(X[:, : len(labels)] + X[:, 3 : 3 + len(labels)], axis=1))
    peer = linear_model.LogisticRegression(C=1 / 9, fit_intercept=False, tol=1e-12)
    peer.fit(X.astype(float), y.astype(str))
    loss, sparse = "logistic" if len(labels) == 2 else "multinomial", sp.csr_array(X)
    for data, given in ((X, y.tolist()), (sparse, pd.Series(y))):
        sagapp.fit(data, given, loss=loss, l2=0.1, tol=1e-12).save("model")
        model = sagapp.load_model("model")
        assert model.classes.tolist() == sorted(labels) and model.classes.dtype == y.dtype
        assert_array_equal(model.predict(data).astype(str), peer.predict(X))
        assert_allclose(model.predict_proba(data), peer.predict_proba(X), atol=1e-5)
        assert_allclose(model.margins(data), peer.decision_function(X), atol=1e-5)
        assert_allclose(model.weights["1"], peer.coef_[:, 1].squeeze(), atol=1e-5)
        assert model.score(data, y, "accuracy") == peer.score(X, y.astype(str))
    assert_array_equal(sparse.toarray(), X)


def test_libsvm_text_and_converted_data_with_arrays_for_their_rows(frame, capfd):
    X, y = frame[["rate", "years"]].to_numpy(), frame.claims
    dump_svmlight_file(X, y, "text", zero_based=False)
    assert main(["convert", "text", "converted"]) == 0
    options = {"loss": "poisson", "l2": 0.01, "exposure": frame.years, "tol": 1e-12}
    weights = 1 + np.arange(90) % 3
    totals = weights * frame.years
    peer = linear_model.PoissonRegressor(alpha=0.01 * weights.sum() / totals.sum(), tol=1e-10)
    peer.fit(X, y / frame.years, totals)
    for path in ("text", "converted"):
        model = sagapp.fit(path, weight=weights, intercept=True, **options)
        assert model.weights == pytest.approx(dict(zip("12", peer.coef_, strict=True)), abs=1e-4)
        for data in (path, X):
            assert_allclose(model.predict(data, exposure=2), 2 * peer.predict(X), rtol=1e-4)
        with pytest.raises(ValueError, match="trained with an exposure: give `exposure`"):
            model.predict(X)


def test_a_start_is_matched_by_name(frame, capfd):
    frame[[*FEATURES, "default"]].to_csv("data.csv", index=False)
    first = sagapp.fit(frame[FEATURES[::-1]], frame.default, l2=0.01, tol=1e-12)
    first.save("model")
    report = command(capfd, "train data.csv model --label default --l2 0.01 --start model")
    assert sagapp.load_model("model").weights == first.weights and report["converged"]
    frame["town"] = frame.town.replace("a", "z")
    frame.loc[:9, "default"] = "late"
    models = [
        sagapp.fit(frame[FEATURES], frame.default, l2=0.01, tol=1e-12, start=start)
        for start in (first, None)
    ]
    assert_allclose(*(model.predict_proba(frame) for model in models), atol=1e-5)
    with pytest.raises(ValueError, match="`start` has the logistic loss"):
        sagapp.fit(frame[FEATURES], frame.claims, loss="poisson", start="model")


def test_a_search_of_raw_columns_finds_the_rates():
    train, test = loans(3000), loans(3000, seed=1)
    scaled = pd.get_dummies(pd.concat([train, test])[FEATURES], dtype=float)
    scaled /= scaled.std()
    peer = linear_model.LogisticRegression().fit(scaled[:3000], train.default)
    best = metrics.roc_auc_score(test.default, peer.decision_function(scaled[3000:]))
    for options in ({}, {"class_weight": "balanced"}, {"standardize": False}):
        model = sagapp.fit(train[FEATURES], train.default, l1="cv", **options)
        assert model.score(test, "default", "auc") > best - 0.005 > 0.7


def test_a_search_scores_by_the_weights_of_the_fit(frame, capfd):
    frame[[*FEATURES, "default"]].to_csv("data.csv", index=False)
    flags = "--label default --class-weight yes:4 --l1 0.1,0.01 --cv 3 --test data.csv --tol 1e-12"
    steps = command(capfd, f"path data.csv model {flags}")["path"]
    weights, folds = np.where(frame.default == "yes", 4, 1), np.arange(90) % 3
    options = {"l1": [0.1, 0.01], "tol": 1e-12, "standardize": False, "cv": folds}
    found = sagapp.fit("data.csv", "default", class_weight={"yes": 4}, **options).search
    for fold in range(3):
        own = options | {"l1": 0.01, "weight": weights * (folds != fold)}
        held = sagapp.fit(frame[FEATURES], frame.default, **own).predict_proba(frame)[folds == fold]
        loss = metrics.log_loss(frame.default[fold::3], held, sample_weight=weights[fold::3])
        assert found.scores[fold, 1] == pytest.approx(loss, rel=1e-5)
    model = sagapp.load_model("model")
    loss = metrics.log_loss(frame.default, model.predict_proba(frame), sample_weight=weights)
    assert steps[model.l1 == 0.01]["test"]["log_loss"] == pytest.approx(loss)


@pytest.mark.long
def test_a_search_of_real_claims_keeps_most_weights(shared_data):
    claims = pd.read_csv(shared_data / "tables/fremtpl2.csv.xz").sample(80_000, random_state=0)
    train, test = claims[:40_000], claims[40_000:]
    options = {"loss": "poisson", "exposure": "Exposure", "drop": "IDpol"}
    model, full = (
        sagapp.fit(train, "ClaimNb", **options | x) for x in ({"l1": "cv"}, {"l2": 1e-4})
    )
    assert 0 < model.search.best < len(model.search.mean) - 1
    assert model.coefficients.nnz > 8 and model.score(test) < 1.002 * full.score(test)


@pytest.mark.parametrize(
    ("loss", "labels", "endless"),
    [
        ("poisson", [547, 0, 20], True),
        ("logistic", [0.5, 0, 0.8], True),
        ("gamma", [9, 5, 7], False),
    ],
)
@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"intercept": False, "l2": 1e-4}])
def test_an_unseen_level_is_among_the_known_ones(frame, loss, labels, endless, options, recwarn):
    town, y = np.repeat(list("abc"), 30), np.repeat(labels, 30)
    y = y > np.arange(90) % 10 / 10 if loss == "logistic" else y
    sagapp.fit(pd.DataFrame({"town": town}), y, loss=loss, **options).save("model")
    said = [str(each.message) for each in recwarn if "no finite optimum" in str(each.message)]
    assert ["'town=b'" in each for each in said] == [True] * (endless and "l2" not in options)
    margins = sagapp.load_model("model").margins(pd.DataFrame({"town": list("abcz")}))
    assert margins[:3].min() < margins[3] < margins[:3].max()
    if loss != "logistic" and "l2" not in options:
        assert_allclose(np.exp(margins), [*labels, np.mean(labels)], rtol=0.01, atol=0.01)


def test_a_level_that_a_fold_lacks_is_unseen_there(frame, capfd, recwarn):
    towns = pd.DataFrame({"town": [*"ab" * 44, "c", "a"], "y": [*[547, 0] * 44, 300, 547]})
    towns.to_csv("data.csv", index=False)
    report = command(capfd, "train data.csv --label y --loss poisson --cv 3")
    assert report["cv"]["mean_squared_error"] < 50**2 / 90


def test_show_ranks_by_effect_and_says_how_the_fit_ended(frame, capfd):
    frame["loss"] = frame.income / 1e4 + 10 * frame.rate + frame.years
    with pytest.warns(UserWarning, match="did not converge.*raise `max_epochs`"):
        sagapp.fit(frame[FEATURES], frame["loss"], loss="squared", l2=1, max_epochs=0).save("early")
    assert main(["show", "early"]) == 0
    assert "\nnot converged, with a gap of" in (text := capfd.readouterr().out)
    assert "raise --max-epochs" in text and command(capfd, "show early")["status"] == "MAX_EPOCHS"
    frame[[*FEATURES, "loss"]].to_csv("data.csv", index=False)
    assert main(["train", "data.csv", "model", "--label", "loss", "--loss", "squared"]) == 0
    assert "gap        none, as there is no penalty" in capfd.readouterr().out
    shown = command(capfd, "show model")
    assert next(iter(shown["weights"])) == "income"
    effect = abs(shown["weights"]["rate"]) * frame.rate.std(ddof=0)
    assert shown["effects"]["rate"] == pytest.approx(effect) and shown["weights"]["income"] < 1e-3


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"y": None}, TypeError, "`y` is needed"),
        ({"y": ["a", "b"]}, ValueError, "a label for each of the 90 rows"),
        ({"y": ["a", "b", None] * 30}, ValueError, "the label of row 3 is missing"),
        ({"y": "loss"}, ValueError, 'use `loss="squared"`'),
        ({"l1": "auto"}, ValueError, "a number, a list or 'cv'"),
        ({"l1": "cv", "l2": "cv"}, ValueError, "only one of `l1` and `l2`"),
        ({"l1": "cv", "metric": "mean_deviance"}, ValueError, "metric must be one of"),
        ({"l1": "cv", "cv": 1}, ValueError, "two folds"),
        ({"l1": -1}, ValueError, "l1 must not be negative"),
        ({"weight": [1, -1] * 45}, ValueError, "the weight of row 2 is negative"),
        ({"exposure": [1, 2]}, ValueError, r"`exposure` must have shape \(90,\)"),
        ({"class_weight": {"maybe": 2}}, ValueError, "names maybe, which is no label"),
        ({"bounds": {"size": (0, 1)}}, ValueError, "`bounds` names 'size'"),
        ({"fit_intercept": True}, TypeError, "no option 'fit_intercept'; is it `intercept`"),
        ({"standardize": "no"}, ValueError, "`standardize` must be one of"),
        ({"cost": 2}, TypeError, "no option 'cost'"),
        ({"l1": []}, ValueError, "a number, a list or 'cv'"),
        ({"l1": "cv", "cv": "town"}, ValueError, "a count, or a fold for each row"),
    ],
)
def test_a_mistake_is_named(frame, options, error, message):
    with pytest.raises(error, match=message):
        sagapp.fit(frame, **{"y": "default"} | options)


def test_new_rows_must_suit_the_model(frame):
    model = sagapp.fit(X := frame[["rate", "years"]].to_numpy(), frame.default, l2=0.1)
    with pytest.raises(ValueError, match="X has 1 columns, but training had 2"):
        model.predict(X[:, :1])
    with pytest.raises(ValueError, match="row 2 is not defined, as a value there is missing"):
        model.predict([[1, 2], [np.nan, 1]])
    with pytest.raises(ValueError, match="no row has a label"):
        model.score(X)
    assert model.predict(X[:0]).shape == (0,)
    with pytest.raises(ValueError, match="trained on a table"):
        sagapp.load_model(CHECKOUT / "tests/files/version_3.model").predict(X)
    with pytest.raises(TypeError, match="make a frame of this dict"):
        model.predict({"rate": [1], "years": [2]})


@pytest.mark.parametrize("library", [pd, pl])
def test_the_column_that_the_labels_came_from_is_no_feature(frame, library):
    frame = library.DataFrame({name: frame[name].tolist() for name in ("rate", "loss", "years")})
    options = {"loss": "squared", "l2": 0.1}
    named = sagapp.fit(frame, "loss", **options).weights
    assert sagapp.fit(frame, frame["loss"], **options).weights == named
    assert list(sagapp.fit(frame, frame[["loss", "years"]], **options).weights) == ["rate"]
    with pytest.warns(UserWarning, match="'loss' is left out, since `y` has its name"):
        assert sagapp.fit(frame, 2 * frame["loss"], **options).weights.keys() == named.keys()
    assert "loss" in sagapp.fit(frame, frame["loss"].rename("next"), **options).weights


def test_a_files_column_that_the_labels_came_from_is_refused(frame):
    frame.to_csv("data.csv", index=False)
    with pytest.raises(ValueError, match="has the column 'default', which would give `y` away"):
        sagapp.fit("data.csv", frame.default)


@pytest.mark.parametrize("zero_based", [True, False])
def test_a_model_of_a_matrix_never_guesses_how_a_file_counts(frame, zero_based):
    X, y = frame[["rate", "years"]].to_numpy(), 1 * (frame.default == "yes")
    dump_svmlight_file(X, y, "text", zero_based=zero_based)
    sagapp.fit(X, y, l2=0.1).save("model")
    with pytest.raises(ValueError, match="cannot tell whether a file's indices start at 0 or 1"):
        sagapp.load_model("model").predict("text")
    sagapp.fit(X, y, l2=0.1, zero_based=zero_based).save("model")
    model = sagapp.load_model("model")
    assert_allclose(model.margins("text"), X @ list(model.weights.values()))
    assert_allclose(model.margins(X), model.margins("text"))


@pytest.mark.parametrize("labels", [("FALSE", "TRUE"), ("-1", "+1"), ("1.1", "1.10"), ("-", "+")])
def test_class_weights_name_the_labels_as_the_file_spells_them(frame, labels):
    late = 1 * (frame.default == "yes")
    frame[FEATURES].assign(y=np.take(labels, late)).to_csv("data.csv", index=False)
    options = {"l2": 0.1, "tol": 1e-12, "standardize": False}
    by_class = sagapp.fit("data.csv", "y", class_weight={labels[1]: 3}, **options)
    by_row = sagapp.fit("data.csv", "y", weight=1 + 2 * late, **options)
    assert by_class.weights == pytest.approx(by_row.weights, rel=1e-5)


def test_none_stands_for_an_options_default_and_a_chosen_group_l1_is_kept(frame):
    unset = dict.fromkeys(["l1", "l2", "cv", "drop", "cross", "seed"])
    model = sagapp.fit(frame[FEATURES], frame.default, group_l1=[9, 0.001], **unset)
    model.save("model")
    assert sagapp.load_model("model").group_l1 == 0.001 and "group_l1=0.001" in repr(model)


def test_loading_and_predicting_import_no_jax(frame):
    sagapp.fit(frame[[*FEATURES, "default"]], "default", l2=0.01).save("model")
    frame.to_csv("data.csv", index=False)
    script = f"""import sys; sys.path.insert(0, {str(CHECKOUT)!r})
import sagapp_jax
model = sagapp_jax.load_model("model")
model.predict("data.csv"), model.predict_proba("data.csv"), model.weights, model.save("copy")
assert 0 < model.score("data.csv") < 0.7 and "jax" not in sys.modules"""
    subprocess.run([sys.executable, "-c", script], check=True)
