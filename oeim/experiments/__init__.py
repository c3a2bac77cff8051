"""The figures of Böhm, Alonso-Urquijo, Verschaffelt and Van der Sande, Nat. Commun. 13, 5847 (2022).

`reproduce` runs them. The modules `fig1` to `fig8` and `modes` are there to be read as examples, and may change.
"""

from oeim.experiments.findings import Finding
from oeim.experiments.reproduction import FIGURES, reproduce
from oeim.experiments.results import Result, load_results

__all__ = ["FIGURES", "Finding", "Result", "load_results", "reproduce"]
