"""Any machine as a `dimod.Sampler`, for code that is written for D-Wave's Ocean. Needs the `ocean` extra."""

from oeim.errors import require

require("dimod", "ocean")

from oeim.ocean.sampler import MachineSampler  # noqa: E402

__all__ = ["MachineSampler"]
