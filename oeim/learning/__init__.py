"""Boltzmann machines that learn from a `Machine`'s samples, as scikit-learn estimators.

>>> import numpy as np
>>> X = np.tile([[1, 1, 0, 0], [0, 0, 1, 1]], (20, 1))
>>> RBM(n_components=2, mode="gibbs", n_iter=2, random_state=0).fit_transform(X).shape
(40, 2)
"""

from oeim.errors import require

require("sklearn", "ml")

from oeim.learning import digits  # noqa: E402
from oeim.learning.chains import PAPER_FEEDBACK  # noqa: E402
from oeim.learning.mapping import rbm_to_ising  # noqa: E402
from oeim.learning.rbm import RBM  # noqa: E402

__all__ = ["PAPER_FEEDBACK", "RBM", "digits", "rbm_to_ising"]
