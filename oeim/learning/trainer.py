"""The training loop that every Boltzmann machine here shares: batches, persistent chains and the gradient step."""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from oeim import checks
from oeim.calibration import Calibration
from oeim.errors import InputError
from oeim.feedback import Feedback
from oeim.interrupts import uninterrupted
from oeim.ising import Ising
from oeim.job import State
from oeim.learning import chains, inputs
from oeim.machine import Machine

Array = NDArray[np.float64]

# Each use of randomness has a stream of its own, addressed by the update or epoch. A checkpoint therefore needs
# only the seed and the count of updates.
START, ORDER, STEP = range(3)


class Trainer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, ABC):
    """Stochastic gradient ascent on the likelihood. A subclass names its parameters and gives their gradient."""

    _learned: ClassVar[tuple[str, ...]]  # the attributes that training changes
    _modes: ClassVar[tuple[str, ...]]

    n_components: int
    learning_rate: float
    batch_size: int
    n_iter: int
    verbose: int
    random_state: Any
    machine: Machine | None
    mode: str
    feedback: Feedback | Calibration | str | None
    samples: int
    n_chains: int | None
    clip: bool

    @abstractmethod
    def to_ising(self) -> Ising:
        """The model as an Ising problem at T = 1, visible spins first."""

    @abstractmethod
    def _count_pairs(self, visible: int) -> int:
        """The couplings that the model needs."""

    @abstractmethod
    def _initialise(self, X: Any, rng: np.random.Generator) -> None:
        """Set the `_learned` attributes."""

    @abstractmethod
    def _gradient(self, batch: Array) -> tuple[list[Array], State | None]:
        """The log-likelihood's gradient for each of `_learned`, and where the chains ended. It changes nothing."""

    def fit(self, X: ArrayLike, y: object = None) -> Self:
        """Train from new random weights, on (examples, features) values from 0 to 1."""
        for _ in self.iter_fit(X):
            pass
        return self

    def iter_fit(self, X: ArrayLike, resume: bool = False) -> Iterator[int]:
        """Check everything now, then train as `fit` does, yielding `n_updates_` after each update.

        With `resume`, go on from the current update to the end of epoch `n_iter`. An update happens wholly or not
        at all, so this also works after Ctrl-C or a machine's error.
        """
        return self._epochs(self._prepare(X, fresh=not (resume and self.__sklearn_is_fitted__())))

    def partial_fit(self, X: ArrayLike, y: object = None) -> Self:
        """Make one update, with all of X as the batch."""
        self._update(inputs.dense(self._prepare(X, fresh=not self.__sklearn_is_fitted__())))
        return self

    def _epochs(self, X: Any) -> Iterator[int]:
        size = int(self.batch_size)
        per_epoch = -(-X.shape[0] // size)
        for epoch in range(self.n_updates_ // per_epoch, int(self.n_iter)):
            batches = np.array_split(self._rng(ORDER, epoch).permutation(X.shape[0]), per_epoch)
            for rows in batches[self.n_updates_ % per_epoch :]:
                self._update(inputs.dense(X[rows]))
                yield self.n_updates_
            if self.verbose:
                print(f"[{type(self).__name__}] epoch {epoch + 1}{self._progress_note(X)}", file=sys.stderr)

    def _progress_note(self, X: Any) -> str:
        return ""

    def _update(self, batch: Array) -> None:
        gradients, state = self._gradient(batch)
        stepped = {
            name: getattr(self, name) + self.learning_rate * gradient
            for name, gradient in zip(self._learned, gradients, strict=True)
        }
        with uninterrupted():
            vars(self).update(stepped, chains_=state, n_updates_=self.n_updates_ + 1)

    def _draw(self) -> tuple[NDArray[np.uint8], State]:
        """This update's (samples, N) states of the free-running model."""
        machine = chains.resolve(self.machine)
        count = self._n_chains(machine) if self.chains_ is None else len(self.chains_.amplitudes)
        problem, seed = self.to_ising(), self.seed_ + self.n_updates_
        return chains.advance(machine, problem, self.feedback_, self.chains_, count, int(self.samples), seed)

    def _n_chains(self, machine: Machine) -> int:
        return int(self.n_chains or min(machine.parallel_replicas, chains.MOST_CHAINS, self.samples))

    def _rng(self, stream: int, index: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed_, stream, index])

    def _prepare(self, X: Any, fresh: bool) -> Any:
        """Check the settings, the data and the machine's limits, then start a model if it is `fresh`."""
        self._check_settings()
        if fresh:
            vars(self).pop("n_updates_", None)
        X = inputs.within_range(inputs.checked(self, X, reset=fresh), self.clip)
        if fresh:
            self._start(X)
        return X

    def _check_settings(self) -> None:
        for name in ("n_components", "batch_size", "samples"):
            checks.whole(name, getattr(self, name))
        checks.whole("n_iter", self.n_iter, 0)
        checks.positive("learning_rate", self.learning_rate)
        checks.one_of("mode", self.mode, self._modes)
        if self.n_chains is not None and checks.whole("n_chains", self.n_chains) > self.samples:
            raise InputError(f"n_chains = {self.n_chains} exceeds samples = {self.samples}")

    def _start(self, X: Any) -> None:
        machine, visible = chains.resolve(self.machine), X.shape[1]
        chains.check_fits(machine, visible, int(self.n_components), self._count_pairs(visible))
        self.random_state_ = check_random_state(self.random_state)
        self.seed_ = int(self.random_state_.randint(2**53, dtype=np.int64))
        self.feedback_ = chains.HEAT_BATH if self.mode != "analog" else self.feedback or chains.PAPER_FEEDBACK
        self._initialise(X, self._rng(START))
        self.chains_: State | None = None
        self.n_updates_ = 0

    @property
    def _n_features_out(self) -> int:
        check_is_fitted(self)
        return int(self.n_components)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_updates_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
