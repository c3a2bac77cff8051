"""A device for the real pynq package, backed by a `VirtualFpga`. It runs in the environment of scripts/pynq-env."""

from typing import Any

import numpy as np
import pynq
from pynq.buffer import PynqBuffer
from pynq.metadata.runtime_metadata_parser import RuntimeMetadataParser
from pynqmetadata.frontends import Metadata

from sim_backend.board.fpga import DDR_BASE, VirtualFpga


class EmulatedDevice(pynq.Device):
    """Assign one to `pynq.Device.active_device`. It reads the .hwh; what the .bit holds plays no part.

    Buffers behave as if cached: they meet the FPGA's memory only in `flush` and `invalidate`.
    """

    def __init__(self, fpga: VirtualFpga) -> None:
        super().__init__("oeim-emulated")
        self.capabilities = {"REGISTER_RW": True}
        self._fpga = fpga
        self._buffers: list[Any] = []
        self._downloaded = False

    def get_bitfile_metadata(self, bitfile_name: str, partial: bool = False) -> Any:
        parser = RuntimeMetadataParser(Metadata(input=bitfile_name.removesuffix(".bit") + ".hwh"))
        parser.clock_dict = {}  # pynq sets clocks only on an ARM processor
        return parser

    def download(self, bitstream: Any, parser: Any = None) -> None:
        self._fpga.reset()
        self._downloaded = True
        self.post_download(bitstream, parser)

    def read_registers(self, address: int, length: int) -> bytes:
        self._check_downloaded()
        return np.array([self._fpga.read(at) for at in range(address, address + length, 4)], "<u4").tobytes()

    def write_registers(self, address: int, data: bytes) -> None:
        self._check_downloaded()
        for index, value in enumerate(np.frombuffer(data, "<u4").tolist()):
            self._fpga.write(address + 4 * index, value)

    def allocate(self, shape: tuple[int, ...], dtype: Any, **_: Any) -> Any:
        self._check_downloaded()
        address = DDR_BASE + sum(buffer.nbytes for buffer in self._buffers)
        self._buffers.append(PynqBuffer(shape, dtype, device=self, device_address=address, bo=len(self._buffers)))
        self._buffers[-1].fill(0)
        return self._buffers[-1]

    def flush(self, bo: int, offset: int, _virtual_address: int, nbytes: int) -> None:
        cache, memory = self._both_sides(bo, offset, nbytes)
        memory[:] = cache

    def invalidate(self, bo: int, offset: int, _virtual_address: int, nbytes: int) -> None:
        cache, memory = self._both_sides(bo, offset, nbytes)
        cache[:] = memory

    def _both_sides(self, bo: int, offset: int, nbytes: int) -> tuple[Any, Any]:
        buffer = self._buffers[bo]
        cache = np.frombuffer(buffer.data, np.uint32, nbytes // 4, offset)
        return cache, self._fpga.memory(buffer.device_address + offset, cache.size)

    def _check_downloaded(self) -> None:
        if not self._downloaded:
            raise RuntimeError("the FPGA is not loaded: a real board would hang")
