from tests.instruments.rigs import rig

__all__ = ["rig"]
