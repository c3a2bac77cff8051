"""The exact log-likelihood of models trained on 4×4 bars and stripes.

    python benchmarks/learning_bars.py

The 30 images are the whole distribution, so nothing is held out. Every model has the same rate and updates.
"""

import numpy as np

from oeim.learning import RBM, bars_and_stripes

STOPS = (1000, 3000, 6000)
SEEDS = 5
SHARED = {"n_components": 16, "learning_rate": 0.2, "batch_size": 30, "n_iter": STOPS[-1]}
ROWS = {
    "gibbs": {"mode": "gibbs"},
    "gibbs, 16,000 samples": {"mode": "gibbs", "samples": 16_000},
    "analog": {"mode": "analog"},
    "CD-1": {"mode": "cd"},
}


def measure(rbm: RBM, X: np.ndarray) -> list[float]:
    """The log-likelihood at each stop, then the share of the final model's samples that are bars or stripes."""
    scores = [rbm.log_likelihood(X).mean() for update in rbm.iter_fit(X) if update in STOPS]
    return [*scores, (rbm.sample(2000)[:, None] == X).all(axis=2).any(axis=1).mean()]


def main() -> None:
    X = bars_and_stripes(4)
    print(f"Untrained: {-16 * np.log(2):.2f}. The best possible: {-np.log(len(X)):.2f}.\n")
    print("| updates |", " | ".join(map(str, STOPS)), "| valid samples |\n" + "|---" * (len(STOPS) + 2) + "|")
    for name, settings in ROWS.items():
        results = np.array([measure(RBM(**SHARED | settings, random_state=seed), X) for seed in range(SEEDS)])
        cells = (f"{column.mean():.2f} ± {column.std(ddof=1):.2f}" for column in results.T)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
