"""celer's lasso and elastic net. Its logistic regression cannot fit an intercept."""

from celer import ElasticNet

from benchmarks.race.judge import Fit, Model


def solve(fit: Fit, tol: float) -> list[Model]:
    model, models = ElasticNet(tol=tol, max_iter=1000, warm_start=len(fit.l1s) > 1), []
    for l1 in fit.l1s:
        model.alpha, model.l1_ratio = fit.mix(l1)
        model.fit(fit.X, fit.y)
        models.append(Model(model.coef_.copy(), model.intercept_))
    return models
