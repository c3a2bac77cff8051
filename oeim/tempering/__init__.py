"""Parallel tempering on a machine's replicas, for temperatures at which a plain chain is stuck."""

from oeim.tempering.sampler import TemperedRun, temper

__all__ = ["TemperedRun", "temper"]
