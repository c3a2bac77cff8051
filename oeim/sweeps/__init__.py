"""Measure on a grid of settings, into one labelled data set that xarray opens.

>>> data = sweep({"problem": "ring:8", "mode": "gibbs", "temperature": [1, 2, 4], "seed": [0, 1]})
>>> data["mean_energy"].shape
(3, 2)
"""

from oeim.sweeps.data import Sweep
from oeim.sweeps.journal import load_sweep
from oeim.sweeps.runner import sweep

__all__ = ["Sweep", "load_sweep", "sweep"]
