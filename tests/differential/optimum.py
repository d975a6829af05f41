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
    if start <= 1e-34 * np.abs(case.y).max():
        return case.null
    scaled = _Scaled(case, start)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        found = scaled.model(barrier.minimise(scaled, scaled.l1, scaled.signed))
    return min(case.null, found, key=case.objective)


class _Scaled:
    """The smooth part over F(0), of the weights, the intercept and a slack for each row, if any.

    A slack is added to its row's margin. It turns the Huber loss and the squared hinge, whose
    curvature jumps, into squares: it has an ℓ1 penalty in the first, and a sign in the second.
    Kinks, groups and bounds have barriers of weight `mu`.
    """

    def __init__(self, case, start):
        (X, self.y, shares), (l1, l2), kind = case.counted, case.strengths, case.kind
        self.null, self.d, (n, count) = case.null, X.shape[1], self.y.shape
        self.unit, self.mu, absolute = 1, None, (*losses.CLASSIFYING, *losses.LOG_LINKED)
        self.offset, self.limits = case.offsets + case.null.b, case.limits
        if kind.loss not in absolute:
            self.y, self.offset = self.y - self.offset, 0
            self.unit = np.sqrt(np.sum(shares * self.y**2)) or 1
        self.centre, signed = np.zeros(self.d), np.full(self.d, not kind.positive)
        if kind.fit_intercept:
            heaviest = X[shares.argmax()]  # So that a constant column becomes exactly zero.
            self.centre = heaviest + np.sum(shares * (X - heaviest), axis=0)
            X, signed = np.hstack([X - self.centre, np.ones((n, 1))]), np.append(signed, True)
            l1, l2 = np.vstack([l1, 0]), np.vstack([l2, 0])
        ridge = (
            l2 / start
            if kind.loss in absolute
            else l2 * (self.unit**2 / start if case.loss.kinks else 1)
        )
        sizes = np.sqrt(np.sum(shares * X**2, axis=0)[:, None] + ridge)
        self.scales = self.unit / np.where(sizes > 0, sizes, 1)
        self.A, self.shares, self.loss = X * self.scales.T, shares / start, case.loss
        self.l1, self.l2, self.signed = (
            np.repeat(each, count)
            for each in (l1 * self.scales / start, l2 * self.scales**2 / start, signed)
        )
        self.size, self.slack, self.rounded = self.l1.size, None, self.A.astype(float)
        self._add_barriers(case, start)
        if self.loss.root is None and self.loss.kinks is None:
            huber = kind.loss == "huber"
            self.loss = losses.named("squared")
            self.slack = np.full((n, 1), self.unit) if huber else -self.y
            self.shares = self.shares if huber else 2 * self.shares
            self.l1 = np.append(self.l1, self.shares * self.unit * (kind.delta if huber else 0))
            self.signed = np.append(self.signed, np.full(n, huber))
            self.start = np.append(self.start, np.zeros(n))

    def _add_barriers(self, case, start):
        def flat(by_column, rest):
            whole = np.vstack([by_column, np.full((len(self.scales) - self.d, 1), rest)])
            return np.repeat(whole, self.y.shape[1])

        scales, none = self.scales[: self.d], np.full((self.d, 1), np.inf)
        lower, upper = case.limits if case.bounds else (-none, none)
        self.lower, self.upper = flat(lower / scales, -np.inf), flat(upper / scales, np.inf)
        room = np.minimum(self.upper - self.lower, 1 / self.size) / 4
        self.start = np.clip(0, self.lower + room, self.upper - room)
        self.groups = [
            (np.flatnonzero(own := flat(mask[:, None] * case.spreads * scales, 0)), own, r / start)
            for mask, r in case.members
        ]

    def _barriers(self, x):
        """Of the groups and bounds: the value, the gradient, a diagonal and a root's rows."""
        rooms, mu = np.stack([x - self.lower, self.upper - x]), self.mu
        value = -mu * np.log(rooms[np.isfinite(rooms)]).sum()
        gradient, roots = mu / rooms[1] - mu / rooms[0], np.zeros((self.size, self.size))
        for places, scales, radius in self.groups:
            v = (scales * x)[places]
            term, ridge, along = barrier.norm(v @ v, radius, mu)
            value, gradient[places] = value + term, gradient[places] + ridge * v * scales[places]
            root = np.eye(v.size) - (1 - np.sqrt(along)) * np.outer(v, v) / (v @ v or 1)
            roots[np.ix_(places, places)] = np.sqrt(ridge) * root * scales[places]
        return (
            value,
            gradient,
            np.sum(mu / rooms**2, axis=0),
            roots[: self.size * bool(self.groups)],
        )

    def _rows(self, x):
        """The value, each row's weighted slope, and the root of its Hessian before its weight."""
        z, y, shares = self._margins(x), self.y, self.shares
        if self.loss.kinks is None:
            value, slopes = np.sum(shares * self.loss.value(z, y)), shares * self.loss.slope(z, y)
            return value, slopes, self.loss.root(z, y)
        tilt, size, kinks = self.loss.kinks(y)
        value, slopes, curvatures = np.sum(shares * tilt * (z - y)), shares * tilt, 0
        for kink in kinks:
            terms, ridges, along = barrier.norm((z - kink) ** 2, shares * size, self.mu)
            value, slopes = value + terms.sum(), slopes + ridges * (z - kink)
            curvatures += ridges * along / shares
        return value, slopes, np.sqrt(curvatures)[..., None]

    def model(self, x):
        v = self._weights(x) * self.scales
        w = v[: self.d]
        return Model(w.clip(*self.limits), self.null.b + v[self.d :].sum(axis=0) - self.centre @ w)

    def _weights(self, x):
        return x[: self.size].reshape(self.A.shape[1], -1)

    def _margins(self, x):
        z = np.dot(self.A, self._weights(x)) + self.offset
        return z if self.slack is None else z + self.slack * x[self.size :, None]

    def value(self, x):
        ridge = self.l2 @ x[: self.size] ** 2 / 2
        return self._rows(x)[0] + ridge + self._barriers(x[: self.size])[0]

    def gradient(self, x):
        slopes, own = self._rows(x)[1], x[: self.size]
        gradient = np.dot(self.A.T, slopes).ravel() + self.l2 * own + self._barriers(own)[1]
        return gradient if self.slack is None else np.append(gradient, self.slack * slopes)

    def newton(self, x, diagonal, right):
        """Solves (Hessian + diagonal)·step = right."""
        root = self._rows(x)[2]
        if self.slack is None:
            return self._solved(x, self.shares, root, diagonal, right)
        cut, coupling = self.size, self.shares * self.slack
        own, rest = diagonal[cut:, None], right[cut:, None]
        pivots = coupling * self.slack + own
        right = right[:cut] - np.dot(self.A.T, coupling * rest / pivots).ravel()
        step = self._solved(x, self.shares * own / pivots, root, diagonal[:cut], right)
        return np.append(step, (rest - coupling * np.dot(self.A, step[:, None])) / pivots)

    def _solved(self, x, shares, root, diagonal, right):
        root = (np.sqrt(shares)[..., None] * root).astype(float)
        rows = (root[:, :, None, :] * self.rounded[:, None, :, None]).reshape(-1, self.size)
        *_, more, further = self._barriers(x[: self.size])
        top, rows = (
            np.diag(np.sqrt(diagonal + self.l2 + more).astype(float)),
            np.vstack([rows, further]),
        )
        triangle = lapack.dtpqrt(0, min(self.size, 8), top, rows)[0]
        return lapack.dpotrs(triangle, right.astype(float))[0].astype(LONG)
