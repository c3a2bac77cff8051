"""The restricted Boltzmann machine."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from oeim.calibration import Calibration
from oeim.feedback import Feedback
from oeim.ising import Ising
from oeim.job import State
from oeim.learning import inputs
from oeim.learning.mapping import rbm_to_ising
from oeim.learning.trainer import STEP, Array, Trainer
from oeim.machine import Machine


def logistic(x: NDArray[Any]) -> NDArray[Any]:
    """1/(1 + exp(−x)), in place."""
    x *= 0.5
    np.tanh(x, out=x)
    x += 1
    x *= 0.5
    return x


class RBM(Trainer):
    """A restricted Boltzmann machine whose model expectations come from an Ising machine."""

    _learned = ("components_", "intercept_visible_", "intercept_hidden_")
    _modes = ("analog", "gibbs", "cd")
    raw = False

    def __init__(
        self,
        n_components: int = 256,
        *,
        learning_rate: float = 0.1,
        batch_size: int = 10,
        n_iter: int = 10,
        verbose: int = 0,
        random_state: Any = None,
        machine: Machine | None = None,
        mode: str = "analog",
        feedback: Feedback | Calibration | str | None = None,
        samples: int = 1000,
        n_chains: int | None = None,
        clip: bool = False,
    ) -> None:
        self.n_components, self.learning_rate, self.batch_size = n_components, learning_rate, batch_size
        self.n_iter, self.verbose, self.random_state = n_iter, verbose, random_state
        self.machine, self.mode, self.feedback = machine, mode, feedback
        self.samples, self.n_chains, self.clip = samples, n_chains, clip

    def transform(self, X: ArrayLike) -> NDArray[Any]:
        """P(hidden = 1 | X), (examples, n_components)."""
        check_is_fitted(self)
        data = inputs.checked(self, X)
        return self._hidden(data).astype(data.dtype, copy=False)

    def score_samples(self, X: ArrayLike) -> Array:
        """The pseudo-likelihood of each example, from one feature chosen at random."""
        check_is_fitted(self)
        v = inputs.dense(inputs.checked(self, X))
        rows, flipped = np.arange(len(v)), check_random_state(self.random_state).randint(0, v.shape[1], len(v))
        other = v.copy()
        other[rows, flipped] = 1 - v[rows, flipped]
        return -v.shape[1] * np.logaddexp(0, self._free_energy(v) - self._free_energy(other))

    def to_ising(self) -> Ising:
        return rbm_to_ising(self.components_, self.intercept_visible_, self.intercept_hidden_)

    def _free_energy(self, v: Array) -> Array:
        return -v @ self.intercept_visible_ - np.logaddexp(0, v @ self.components_.T + self.intercept_hidden_).sum(
            axis=1
        )

    def _hidden(self, v: Any) -> Array:
        return logistic(v @ self.components_.T + self.intercept_hidden_)

    def _visible(self, h: Any) -> Array:
        return logistic(h @ self.components_ + self.intercept_visible_)

    def _count_pairs(self, visible: int) -> int:
        return visible * int(self.n_components)

    def _initialise(self, X: Any, rng: np.random.Generator) -> None:
        self.components_ = rng.normal(0, 0.01, (int(self.n_components), X.shape[1]))
        self.intercept_visible_, self.intercept_hidden_ = np.zeros(X.shape[1]), np.zeros(int(self.n_components))

    def _gradient(self, batch: Array) -> tuple[list[Array], State | None]:
        hidden, state = self._hidden(batch), None
        v: NDArray[Any]
        if self.mode == "cd":
            rng = self._rng(STEP, self.n_updates_)
            v = (rng.random(batch.shape) < self._visible(rng.random(hidden.shape) < hidden)).astype(float)
            h = self._hidden(v)
        else:
            states, state = self._draw()
            v = states[:, : batch.shape[1]].astype(np.float32)
            if self.raw:
                h = states[:, batch.shape[1] :].astype(np.float32)
            else:
                h = logistic(v @ self.components_.T.astype(np.float32) + self.intercept_hidden_.astype(np.float32))
        return [data - model for data, model in zip(_moments(batch, hidden), _moments(v, h), strict=True)], state


def _moments(v: NDArray[Any], h: NDArray[Any]) -> list[NDArray[Any]]:
    """⟨h v⟩, ⟨v⟩ and ⟨h⟩."""
    share = np.full(len(v), 1 / len(v), v.dtype)
    return [h.T @ v / len(v), share @ v, share @ h]
