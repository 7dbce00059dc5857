"""Every model's objective and optimum in plain NumPy, for columns that are well conditioned.

A loss is a name, or a pair of a name and its parameter. Classes are booleans, or numbers from 0 for
"multinomial". Each optimum is the value at some point, so it is never too low.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax, xlogy

from tests.support import dense


def arguments(loss):
    """For `fit`."""
    if isinstance(loss, str):
        return {"loss": loss.replace("multinomial", "logistic")}
    return {
        "loss": loss[0],
        {"tweedie": "power", "huber": "delta", "quantile": "quantile"}[loss[0]]: loss[1],
    }


def losses(z, y, loss):
    match loss:
        case "squared":
            return (z - y) ** 2 / 2
        case "logistic":
            return np.logaddexp(0, np.where(y, -z, z))
        case "multinomial":
            return logsumexp(z - z[np.arange(len(y)), y][:, None], axis=1)
        case "squared_hinge":
            return np.maximum(1 - np.where(y, z, -z), 0) ** 2
        case "poisson":
            return np.exp(z) - y - y * z + y * np.log(np.where(y > 0, y, 1).astype(z.dtype))
        case "gamma":
            return z - np.log(y) + y * np.exp(-z) - 1
        case "tweedie", p:
            rest = y * np.exp((1 - p) * z * (y > 0)) / (p - 1) + np.exp((2 - p) * z) / (2 - p)
            return rest - y ** (2 - p) / ((p - 1) * (2 - p))
        case "huber", delta:
            size = np.abs(z - y)
            return np.where(size < delta, size**2 / 2, delta * (size - delta / 2))
        case "binomial":
            entropy = -xlogy(y, y) - xlogy(1 - y, 1 - y)
            return y * np.logaddexp(0, -z) + (1 - y) * np.logaddexp(0, z) - entropy
        case "quantile", q:
            return np.maximum(q * (y - z), (q - 1) * (y - z))
        case "hinge":
            return np.maximum(1 - np.where(y, z, -z), 0)


def has_kink(loss):
    return loss == "hinge" or loss[0] == "quantile"


def softened_size(r, weight):
    """|r| with a logarithmic barrier of that weight, and its two derivatives."""
    root = np.hypot(weight, r)
    heights = root - weight - weight * np.log((1 + root / weight) / 2)
    return heights, r / (weight + root), weight / (root * (weight + root))


def softened_kink(z, y, loss, weight):
    kink, tilt = (2.0 * y - 1, 0.5 - y) if loss == "hinge" else (y, 0.5 - loss[1])
    heights, slopes, curvatures = softened_size(z - kink, weight)
    return tilt * (z - kink) + heights / 2, tilt + slopes / 2, curvatures / 2


def derivatives(z, y, loss):
    """The slopes, and curvatures for Newton's step."""
    match loss:
        case "squared":
            return z - y, np.ones_like(z)
        case "logistic":
            return np.where(y, -expit(-z), expit(z)), expit(z) * expit(-z)
        case "binomial":
            return (1 - y) * expit(z) - y * expit(-z), expit(z) * expit(-z)
        case "multinomial":
            p, unit = softmax(z, axis=1), np.eye(z.shape[1])
            return p - unit[y], p[:, :, None] * (unit - p[:, None])
        case "squared_hinge":
            lack = np.maximum(1 - np.where(y, z, -z), 0)
            return np.where(y, -2, 2) * lack, 2.0 * (lack > 0) + 1e-9
        case "huber", delta:
            size = np.abs(z - y) + 1e-300
            return np.clip(z - y, -delta, delta), np.where(size < delta, 1, 0.01 * delta / size)
    p = {"poisson": 1, "gamma": 2}.get(loss) or loss[1]
    up, down = np.exp((2 - p) * z), y * np.exp((1 - p) * z)
    return up - down, (2 - p) * up + (p - 1) * down


class Problem:
    """In u, which has a column for each class and the intercept in its last row."""

    def __init__(self, E, y, weights, ridges, loss, intercept, offset=0.0):
        ones = np.ones((len(y), int(intercept)))
        self.A = sp.hstack([E, ones], "csr") if sp.issparse(E) and intercept else E
        self.A = self.A if sp.issparse(E) else np.c_[E, ones]
        self.ridges = np.append(np.resize(ridges, E.shape[1]), [0] * intercept)[:, None]
        name = loss if isinstance(loss, str) else loss[0]
        self.y = y - np.median(y) * intercept if name in ("squared", "huber", "quantile") else y
        self.weights = np.full(len(y), 1 / len(y)) if weights is None else weights / weights.sum()
        self.loss, self.offset = loss, offset
        self.has_kink, self.softness = has_kink(loss), 0.0
        self.start = np.zeros((self.A.shape[1], y.max() + 1 if loss == "multinomial" else 1))
        if intercept and name in ("poisson", "gamma", "tweedie"):
            self.start[-1] = np.log(self.weights @ y) - np.mean(offset)

    def margins(self, u):
        return self.A @ u if u.shape[1] > 1 else self.A @ u[:, 0] + self.offset

    def value(self, u):
        kept = self.weights > 0
        with np.errstate(all="ignore"):
            at = self.margins(u), self.y, self.loss
            each = softened_kink(*at, self.softness)[0] if self.softness else losses(*at)
        return np.nan_to_num(self.weights[kept] @ each[kept], nan=np.inf) + np.sum(
            self.ridges * u**2 / 2
        )

    def gradient_and_curvatures(self, u):
        with np.errstate(all="ignore"):
            at = self.margins(u), self.y, self.loss
            found = softened_kink(*at, self.softness)[1:] if self.softness else derivatives(*at)
            slopes, curvatures = map(np.nan_to_num, found)
        pulls = slopes.reshape(len(self.y), -1) * self.weights[:, None]
        curvatures = curvatures.reshape(len(self.y), u.shape[1], -1) * self.weights[:, None, None]
        return self.A.T @ pulls + self.ridges * u, curvatures

    def hessian(self, curvatures):
        classes = range(curvatures.shape[1])
        blocks = [
            [dense(self.A.T @ (self.A * curvatures[:, [k], j])) for j in classes] for k in classes
        ]
        return np.block(blocks) + np.diag(np.tile(self.ridges[:, 0], len(classes)))

    def newton(self, u, turns, extra=lambda u: (0, 0, 0)):
        """`extra` gives another penalty's value, gradient and diagonal Hessian."""

        def total(u):
            return self.value(u) + extra(u)[0]

        for turn in range(turns):
            value, (gradient, curvatures), (_, pulls, diagonal) = (
                total(u),
                self.gradient_and_curvatures(u),
                extra(u),
            )
            gradient = (gradient + pulls).T.ravel()
            hessian = self.hessian(curvatures) + np.diag((diagonal + 0 * u).T.ravel())
            unit = np.maximum(hessian.diagonal(), 1e-200) ** -0.5
            scaled = hessian * unit * unit[:, None] + 1e-12 * np.eye(u.size)
            step = unit * np.linalg.solve(scaled, unit * gradient)
            step = np.sign(step @ gradient) * step.reshape(u.T.shape).T
            while total(u - step) > value + 1e-15 * abs(value):
                step /= 2
            u = u - step
            patient = turn <= (40 if self.loss == "logistic" else 8)
            if np.abs(self.A @ step).max() < min(1e-7, self.softness / 10 or 1) or not (
                patient or value - total(u) > 1e-11 * value
            ):
                break
        return u

    def least(self):
        return self.value(self.newton(self.start, 4 if self.loss == "squared" else 70))

    def with_barriers(self, lassos=(), bounds=((), ())):
        """The least value and its u, by logarithmic barriers for l1, bounds and kinks. Each leaves
        a gap of at most its weight."""

        def padded(values, more):
            return np.append(values, [more] * (len(self.ridges) - len(values)))[:, None]

        lassos, lower, upper = map(padded, (lassos, *bounds), (0, -np.inf, np.inf))
        inset = np.minimum(
            (upper - lower) / 2, 1e-2 / (1e-9 + abs(self.A).T @ self.weights)[:, None]
        )
        u = self.start.clip(lower + inset, upper - inset)
        weight = (value := self.value(u) + np.sum(lassos * np.abs(u))) / (
            count := u.size + len(self.y) * self.has_kink
        )

        def barrier(u):
            heights, slopes, curvatures = softened_size(lassos * u, weight)
            rooms = np.array([u - lower, upper - u])
            if not (rooms > 0).all():
                return np.inf, 0, 0
            return (
                heights.sum() - weight * np.log(rooms[rooms < np.inf]).sum(),
                lassos * slopes + weight / rooms[1] - weight / rooms[0],
                lassos**2 * curvatures + weight * (rooms**-2.0).sum(axis=0),
            )

        while weight * count > 1e-9 * value > 1e-30:
            self.softness = weight * len(self.y) * self.has_kink
            u, self.softness = self.newton(u, 25 if self.has_kink else 12, barrier), 0
            value, weight = self.value(u) + np.sum(lassos * np.abs(u)), weight / 10
        return value, u


def least_objective(E, y, weights, ridges, loss, intercept, offset=0.0, lassos=(), bounds=((), ())):
    if np.any(lassos) or len(bounds[0]) or has_kink(loss):
        problem = Problem(E, y, weights, ridges, loss, intercept, offset)
        return problem.with_barriers(lassos, bounds)[0]
    if E.shape[1] > len(y) and ridges.all():  # the optimum is in the span of the rows
        U, singular, _ = np.linalg.svd(dense(E) / np.sqrt(ridges), full_matrices=False)
        E, ridges = U, np.maximum(singular, 1e-100) ** -2.0
    elif E.shape[1] > 2 * len(y) and not ridges.any():
        E, ridges = scipy.linalg.orth(dense(E)), np.zeros(1)
    return Problem(E, y, weights, ridges, loss, intercept, offset).least()


def outcomes(z, loss, random):
    """Drawn from a model with about those margins."""
    match loss:
        case "logistic" | "squared_hinge" | "hinge":
            return random.logistic(z) > 0
        case "binomial":
            trials = random.integers(1, 9, len(z))
            return random.binomial(trials, expit(z)) / trials
        case "multinomial":
            return random.gumbel(np.outer(z, [-1, 0, 1]) + np.outer(abs(z), [0, 0.5, 0])).argmax(1)
        case "poisson":
            return random.poisson(np.exp(z)).astype(float)
        case "gamma":
            return random.gamma(2, np.exp(z) / 2)
        case "tweedie", _:
            return random.gamma(random.poisson(np.exp(z / 2)), np.exp(z / 2))
        case "huber" | "quantile", _:
            return z + random.standard_t(1.5, len(z))
    return z + random.normal(size=len(z))
