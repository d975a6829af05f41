"""The optimum of a case, by Newton steps on scaled, centred columns.

Values and gradients are in extended precision. The steps come from a QR factorisation, which does
not square the condition number.
"""

import numpy as np
from scipy.linalg import lapack

from tests.differential import barrier, losses
from tests.differential.case import LONG, Model


def optimum(case):
    """The best model, or one within rounding of the infimum if there is none."""
    start = case.objective(case.null)
    if start == 0:
        return case.null
    scaled = _Scaled(case, start)
    found = scaled.model(barrier.minimise(scaled, scaled.l1, scaled.signed))
    return min(case.null, found, key=case.objective)


class _Scaled:
    """The smooth part over F(0), of the weights, the intercept and a slack for each row, if any.

    A slack is added to its row's margin. It turns the Huber loss and the squared hinge, whose
    curvature jumps, into squares: it has an ℓ1 penalty in the first, and a sign in the second.
    """

    def __init__(self, case, start):
        (X, self.y, shares), (l1, l2), kind = case.counted, case.strengths, case.kind
        self.null, self.d, (n, count) = case.null, X.shape[1], self.y.shape
        self.unit = 1
        if kind.loss not in losses.CLASSIFYING:
            self.y = self.y - case.null.b
            self.unit = np.sqrt(np.sum(shares * self.y**2))
        self.offset = case.null.b * (kind.loss in losses.CLASSIFYING)
        self.centre, signed = np.zeros(self.d), np.full(self.d, not kind.positive)
        if kind.fit_intercept:
            heaviest = X[shares.argmax()]  # So that a constant column becomes exactly zero.
            self.centre = heaviest + np.sum(shares * (X - heaviest), axis=0)
            X, signed = np.hstack([X - self.centre, np.ones((n, 1))]), np.append(signed, True)
            l1, l2 = np.vstack([l1, 0]), np.vstack([l2, 0])
        ridge = l2 / start if kind.loss in losses.CLASSIFYING else l2
        sizes = np.sqrt(np.sum(shares * X**2, axis=0)[:, None] + ridge)
        self.scales = self.unit / np.where(sizes > 0, sizes, 1)
        self.A, self.shares, self.loss = X * self.scales.T, shares / start, case.loss
        self.l1, self.l2, self.signed = (
            np.repeat(each, count)
            for each in (l1 * self.scales / start, l2 * self.scales**2 / start, signed)
        )
        self.size, self.slack, self.rounded = self.l1.size, None, self.A.astype(float)
        if self.loss.root is None:
            huber = kind.loss == "huber"
            self.loss = losses.named("squared")
            self.slack = np.full((n, 1), self.unit) if huber else -self.y
            self.shares = self.shares if huber else 2 * self.shares
            self.l1 = np.append(self.l1, self.shares * self.unit * (kind.delta if huber else 0))
            self.signed = np.append(self.signed, np.full(n, huber))

    def model(self, x):
        v = self._weights(x) * self.scales
        w = v[: self.d]
        return Model(w, self.null.b + v[self.d :].sum(axis=0) - self.centre @ w)

    def _weights(self, x):
        return x[: self.size].reshape(self.A.shape[1], -1)

    def _margins(self, x):
        z = np.dot(self.A, self._weights(x)) + self.offset
        return z if self.slack is None else z + self.slack * x[self.size :, None]

    def value(self, x):
        ridge = self.l2 @ x[: self.size] ** 2 / 2
        return np.sum(self.shares * self.loss.value(self._margins(x), self.y)) + ridge

    def gradient(self, x):
        slopes = self.shares * self.loss.slope(self._margins(x), self.y)
        gradient = np.dot(self.A.T, slopes).ravel() + self.l2 * x[: self.size]
        return gradient if self.slack is None else np.append(gradient, self.slack * slopes)

    def newton(self, x, diagonal, right):
        """Solves (Hessian + diagonal)·step = right."""
        root = self.loss.root(self._margins(x), self.y)
        if self.slack is None:
            return self._solved(self.shares, root, diagonal, right)
        cut, coupling = self.size, self.shares * self.slack
        own, rest = diagonal[cut:, None], right[cut:, None]
        pivots = coupling * self.slack + own
        right = right[:cut] - np.dot(self.A.T, coupling * rest / pivots).ravel()
        step = self._solved(self.shares * own / pivots, root, diagonal[:cut], right)
        return np.append(step, (rest - coupling * np.dot(self.A, step[:, None])) / pivots)

    def _solved(self, shares, root, diagonal, right):
        root = (np.sqrt(shares)[..., None] * root).astype(float)
        rows = (root[:, :, None, :] * self.rounded[:, None, :, None]).reshape(-1, self.size)
        top = np.diag(np.sqrt(diagonal + self.l2).astype(float))
        triangle = lapack.dtpqrt(0, min(self.size, 8), top, rows)[0]
        return lapack.dpotrs(triangle, right.astype(float))[0].astype(LONG)
