"""Exact answers by routes that share no code with the solvers."""

import numpy as np
from flint import arb, arb_mat, ctx


def _midpoints(balls, bits=55):
    assert all(ball.rel_accuracy_bits() >= bits or abs(ball) < 1e-40 for ball in balls)
    return np.array([float(ball.mid()) for ball in balls])


def telegraph_logpmf(k_on, k_off, rate, counts, decay=1.0):
    """Kummer's closed form, in ball arithmetic; returns the balls."""

    # Given fewer bits than its series cancels, flint turns to slow quadrature.
    enough = 256 + min(int(2 * rate / decay), 4000)

    def ball(n, bits=enough):
        with ctx.workprec(bits):
            a, b, x = (arb(value) / arb(decay) for value in (k_on, k_off, rate))
            factor = x**n / arb.fac_ui(n) * a.rising(n) / (a + b).rising(n)
            result = (factor * (-x).hypgeom_1f1(a + n, a + b + n)).log()
        return result if result.is_finite() and result.rad() < 1e-30 else ball(n, 2 * bits)

    return [ball(int(n)) for n in counts]


def telegraph_pmf(k_on, k_off, rate, counts, decay=1.0):
    with ctx.workprec(128):
        return _midpoints([b.exp() for b in telegraph_logpmf(k_on, k_off, rate, counts, decay)])


def poisson_pmf(mean, counts):
    with ctx.workprec(128):
        mean = arb(mean)
        return _midpoints([(-mean).exp() * mean**n / arb.fac_ui(n) for n in map(int, counts)])


def _generator(model):
    jumps = arb_mat(model.switching.tolist()) + arb_mat(model.D1.tolist())
    for i in range(model.n_states):
        jumps[i, i] = -sum(jumps[i, j] for j in range(model.n_states) if j != i)
    return jumps


def log_moments(model, order, bits=300):
    """The product formula with the factors in the paper's order, in ball arithmetic."""
    size = model.n_states
    with ctx.workprec(bits):
        generator, births = _generator(model), arb_mat(model.D1.tolist())
        balance = generator.transpose()
        for j in range(size):
            balance[0, j] = 1
        stationary = balance.solve(arb_mat(size, 1, [1] + [0] * (size - 1))).transpose()
        identity, logs = arb_mat(np.eye(size).tolist()), [arb(0)]
        row, ones = stationary * births, arb_mat(size, 1, [1] * size)
        for m in range(1, order + 1):
            logs.append(((row * ones)[0, 0] / (m * arb(model.decay))).log())
            shifted = identity * (m * arb(model.decay)) - generator
            row = shifted.transpose().solve(row.transpose()).transpose() * births
        return _midpoints(logs, bits=45)


def exact_exponential(model, t, size, moments=False):
    """Blocks ``[count or order, start, end]`` from one matrix exponential in ball arithmetic.

    It is that of the master equation cut at `size` counts, or of the closed moment equations.
    """
    n = model.n_states
    with ctx.workprec(400):
        generator, whole = _generator(model), arb_mat(size * n, size * n)
        for level, i, j in np.ndindex(size, n, n):
            row, here, birth = level * n + i, level * n + j, arb(model.D1[i, j])
            whole[row, here] += generator[i, j] - (0 if moments else birth)
            if level + 1 < size:
                whole[row, here + n] += birth
            if i == j:
                whole[row, row] -= level * arb(model.decay)
                if level and not moments:
                    whole[row, row - n] += level * arb(model.decay)
        result = (whole * arb(t)).exp()
        rows = _midpoints([result[i, j] for i in range(n) for j in range(size * n)])
    return rows.reshape(n, size, n).transpose(1, 0, 2)


def uniformised(model, t, joint):
    """The master equation cut at ``len(joint)`` counts, uniformised in extended precision."""
    wide = np.longdouble
    silent, births = model.switching.astype(wide), model.D1.astype(wide)
    deaths = np.arange(len(joint), dtype=wide)[:, None] * model.decay
    leaving = deaths + (silent + births).sum(axis=1)
    clock = leaving.max() + 1
    pieces = int(clock * t / 300) + 1
    ticks, law = clock * t / pieces, joint.astype(wide)
    for _ in range(pieces):
        term = law * np.exp(-ticks)
        law = term.copy()
        for k in range(1, int(ticks + 10 * np.sqrt(ticks)) + 30):
            following = term * (clock - leaving) + term @ silent
            following[1:] += term[:-1] @ births
            following[:-1] += (deaths * term)[1:]
            term = following * (ticks / clock / k)
            law += term
    return law.astype(float)


def total_variation(one, other):
    """Between two arrays whose first axes count molecules and may differ in length."""
    short, long = sorted((one, other), key=len)
    return (np.abs(short - long[: len(short)]).sum() + np.abs(long[len(short) :]).sum()) / 2
