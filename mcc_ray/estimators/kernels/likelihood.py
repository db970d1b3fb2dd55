"""The most probable phase and timing of each slot of one window, given its covariance C.

Slot t is seen through `exp(j (phase_t - slope_t x))`, where x runs from -1/2 to 1/2 over its
subband. With z the window without these factors, the cost is

    sum over signals of z^H C^-1 z + stiffness * |slope|^2 / 2
        + concentration * sum over t of (1 - cos(phase_t + slope_t centre_t)).

Near given slopes, z is a short power series in their change. The first term is then `c^H Q c`,
with a small Hermitian form Q and `c[t, n] = exp(-j phase_t) (j change_t)^n / n!`.
"""

from functools import partial

import numpy as np

from mcc_ray.common.compiled import jit

_INVERSE_ITERATIONS = 12
_NEWTON_STEPS = 30
_SETTLED = 0.05  # In units of log-likelihood.
_fused = partial(jit, fastmath={"contract"}, error_model="numpy", no_cfunc_wrapper=True)
# What only compiled code calls needs no way in from Python, which takes long to compile.
_inner = partial(_fused, no_cpython_wrapper=True)


@_fused
def steady(window: np.ndarray, errors: np.ndarray, steadied: np.ndarray) -> None:
    """Set `steadied` to a (signal, slot, M) window without `errors`, (slot, phase and slope)."""
    signals, slots, width = window.shape
    for t in range(slots):
        turn = np.exp(1j * errors[t, 1] / width)
        factor = np.exp(-1j * (errors[t, 0] + errors[t, 1] * (width - 1) / (2 * width)))
        for tone in range(width):
            for signal in range(signals):
                steadied[signal, t, tone] = window[signal, t, tone] * factor
            factor *= turn


@_fused
def form_of(
    window: np.ndarray,
    errors: np.ndarray,
    inverses: np.ndarray,
    projection: np.ndarray,
    noise_var: float,
    terms: int,
) -> np.ndarray:
    """Return Q, (slot * term, slot * term), for a (signal, slot, M) window, near `errors`.

    `inverses` is C^-1 in the basis `projection`, (signal or 1, slot * rank, slot * rank). Outside
    that basis there is only noise.
    """
    (signals, slots, width), rank = window.shape, projection.shape[1]
    form = np.zeros((slots * terms, slots * terms), np.complex128)
    slopes, straight = errors.copy(), np.empty_like(window)
    for t in range(slots):
        slopes[t, 0] = 0
    steady(window, slopes, straight)
    tones = np.empty((terms, width), np.complex128)
    inside = np.empty((slots, terms, rank), np.complex128)
    weighted = np.empty(rank, np.complex128)
    for signal in range(signals):
        inverse = inverses[signal % len(inverses)]
        for t in range(slots):
            for tone in range(width):
                term, x = straight[signal, t, tone], (tone - (width - 1) / 2) / width
                for n in range(terms):
                    tones[n, tone] = term
                    term *= x
            for n in range(terms):
                for r in range(rank):
                    total = 0j
                    for tone in range(width):
                        total += tones[n, tone] * projection[tone, r]
                    inside[t, n, r] = total
                for m in range(n + 1):
                    outside = _dot(tones[n], tones[m]) - _dot(inside[t, n], inside[t, m])
                    form[t * terms + n, t * terms + m] += outside * (1 / noise_var)
            for s in range(t + 1):
                for m in range(terms):
                    for r in range(rank):
                        total = 0j
                        for q in range(rank):
                            total += inverse[t * rank + r, s * rank + q] * inside[s, m, q]
                        weighted[r] = total
                    for n in range(terms):
                        total = 0j
                        for r in range(rank):
                            total += inside[t, n, r].conjugate() * weighted[r]
                        form[t * terms + n, s * terms + m] += total
    for row in range(len(form)):
        for column in range(row):
            form[column, row] = form[row, column].conjugate()
    return form


@_inner
def _dot(left: np.ndarray, right: np.ndarray) -> complex:
    total = 0j
    for i in range(len(left)):
        total += left[i].conjugate() * right[i]
    return total


@_fused
def guess_phases(form: np.ndarray, stiffness: float, errors: np.ndarray) -> None:
    """Set the phases in `errors` from the least eigenvector of Q, counting the slopes as noise."""
    slots = len(errors)
    terms = len(form) // slots
    used = min(terms, 2)
    matrix = np.empty((slots * used, slots * used), np.complex128)
    vector = np.ones(len(matrix), np.complex128)
    for i in range(len(matrix)):
        for j in range(i + 1):
            matrix[i, j] = form[i // used * terms + i % used, j // used * terms + j % used]
        matrix[i, i] += stiffness / 2 if i % used else 1e-3
    if not _factor(matrix):
        return
    for _ in range(_INVERSE_ITERATIONS):
        scale = 1 / np.sqrt(_dot(vector, vector).real)
        for i in range(len(matrix)):
            # Without these weights the eigenvector would sit on the weakest slot alone.
            row = i // used * terms
            vector[i] *= 0 if i % used else scale * (form[row, row].real + 1e-9)
        _solve(matrix, vector)
    mean = 0j
    for t in range(slots):
        mean += np.exp(1j * np.angle(vector[t * used]))
    for t in range(slots):
        errors[t, 0] = np.angle(mean * vector[t * used].conjugate())


@_fused
def descend(
    form: np.ndarray,
    centres: np.ndarray,
    concentration: float,
    stiffness: float,
    errors: np.ndarray,
) -> float:
    """Move `errors`, (slot, phase and slope), to a minimum by damped Newton steps.

    `form` belongs to the slopes that `errors` starts with. Returns the cost.
    """
    prior = centres, concentration, stiffness
    around, trial, size = errors.copy(), errors.copy(), errors.size
    gradient, hessian, scale = np.empty(size), np.empty((size, size)), np.empty(size)
    factor, step = np.empty((size, size)), np.empty(size)
    series, pulled = np.empty(len(form), np.complex128), np.empty(len(form), np.complex128)
    cost, damping = _cost(form, prior, around, errors, series, pulled), 1e-6
    for _ in range(_NEWTON_STEPS):
        _derivatives(form, prior, errors, series, pulled, gradient, hessian, scale)
        lower = np.inf
        while not lower <= cost:
            if damping > 1e3:
                return cost
            for i in range(size):
                step[i] = -gradient[i]
                for j in range(i + 1):
                    factor[i, j] = hessian[i, j]
                factor[i, i] += damping * scale[i]
            if _factor(factor):
                _solve(factor, step)
                for i in range(size):
                    trial[i // 2, i % 2] = errors[i // 2, i % 2] + step[i]
                lower = _cost(form, prior, around, trial, series, pulled)
            damping *= 0.2 if lower <= cost else 10
        for i in range(size):
            errors[i // 2, i % 2] = trial[i // 2, i % 2]
        cost, gain = lower, cost - lower
        if gain < _SETTLED:
            break
    return cost


@_inner
def _cost(
    form: np.ndarray,
    prior: tuple[np.ndarray, float, float],
    around: np.ndarray,
    errors: np.ndarray,
    series: np.ndarray,
    pulled: np.ndarray,
) -> float:
    """Return the cost, and leave c in `series` and `Q c` in `pulled`."""
    (centres, concentration, stiffness), terms, cost = prior, len(form) // len(errors), 0.0
    for t in range(len(errors)):
        phase, slope = errors[t, 0], errors[t, 1]
        term = np.exp(-1j * phase)
        for n in range(terms):
            series[t * terms + n] = term
            term *= 1j * ((slope - around[t, 1]) / (n + 1))
        cost += stiffness * slope**2 / 2 + concentration * (1 - np.cos(phase + slope * centres[t]))
    for row in range(len(form)):
        total = 0j
        for column in range(len(form)):
            total += form[row, column] * series[column]
        pulled[row] = total
    return cost + _dot(series, pulled).real


@_inner
def _derivatives(
    form: np.ndarray,
    prior: tuple[np.ndarray, float, float],
    errors: np.ndarray,
    series: np.ndarray,
    pulled: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Fill in the gradient, the Hessian's lower triangle, and a positive scale of each variable."""
    (centres, concentration, stiffness), terms = prior, len(form) // len(errors)
    # Variable i is the phase (i even) or slope of slot i // 2. A derivative by the phase
    # multiplies c by -j, and one by the slope multiplies it by j and moves it on by one term.
    for i in range(len(gradient)):
        t, by = divmod(i, 2)
        total = 0j
        for n in range(by, terms):
            total += series[t * terms + n - by].conjugate() * pulled[t * terms + n]
        gradient[i] = 2 * total.imag if by else -2 * total.imag
        for j in range(i + 1):
            s, other = divmod(j, 2)
            total = 0j
            for n in range(by, terms):
                row = 0j
                for m in range(other, terms):
                    row += form[t * terms + n, s * terms + m] * series[s * terms + m - other]
                total += series[t * terms + n - by].conjugate() * row
            if i == j:
                scale[i] = 2 * abs(total.real) + 1
            if s == t:
                for n in range(by + other, terms):
                    total -= series[t * terms + n - by - other].conjugate() * pulled[t * terms + n]
            hessian[i, j] = 2 * total.real if by == other else -2 * total.real
    for t in range(len(errors)):
        angle = errors[t, 0] + errors[t, 1] * centres[t]
        pull, bend = concentration * np.sin(angle), concentration * np.cos(angle)
        gradient[2 * t] += pull
        gradient[2 * t + 1] += pull * centres[t] + stiffness * errors[t, 1]
        hessian[2 * t, 2 * t] += bend
        hessian[2 * t + 1, 2 * t] += bend * centres[t]
        hessian[2 * t + 1, 2 * t + 1] += bend * centres[t] ** 2 + stiffness
        scale[2 * t] += concentration


@_inner
def _factor(matrix: np.ndarray) -> bool:
    """Turn a lower triangle into its Cholesky factor, with the diagonal inverted, if it has one."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k].conjugate()
            if j == i and not rest.real > 0:
                return False
            matrix[i, j] = rest * matrix[j, j] if j < i else 1 / np.sqrt(rest.real)
    return True


@_inner
def _solve(factor: np.ndarray, vector: np.ndarray) -> None:
    """Solve in place with what `_factor` left."""
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest * factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] *= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k].conjugate() * vector[i]
