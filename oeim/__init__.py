"""Boltzmann sampling on a noise-injected opto-electronic Ising machine, real or simulated."""

__version__ = "0.1.0"
