"""The users' mean figure in classes of coupling loss."""

import numpy as np

from mcc_ray.common.statistics import LEAST_REALIZATIONS

_MOST_CLASSES = 10
_USERS_IN_A_CLASS = 30


def means_by_loss(figures: np.ndarray, losses_db: np.ndarray) -> np.ndarray:
    """Sort users into equally large classes, and return the means of each.

    Args:
        figures: (realization, user).
        losses_db: The same shape.

    Returns:
        (class, 4): the mean loss, the mean figure, and the ends of its 95% interval. That takes
        realizations for independent, but not their users. It is NaN for too few realizations.
    """
    from scipy.special import stdtrit  # Slow to import.

    order = np.argsort(losses_db, axis=None)
    classes = np.clip(len(order) // _USERS_IN_A_CLASS, 1, _MOST_CLASSES)
    rows = []
    for members in np.array_split(order, classes):
        own = figures.ravel()[members]
        _, realization = np.unique(members // figures.shape[1], return_inverse=True)
        errors = np.bincount(realization, own - own.mean()) / len(own)
        count, reach = len(errors), np.nan
        if count >= LEAST_REALIZATIONS:
            reach = stdtrit(count - 1, 0.975) * np.sqrt(errors @ errors * count / (count - 1))
        mean_loss_db = losses_db.ravel()[members].mean()
        rows.append([mean_loss_db, own.mean(), own.mean() - reach, own.mean() + reach])
    return np.array(rows)
