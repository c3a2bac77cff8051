"""The program that runs on the board and owns the FPGA. It needs Python 3.10, numpy 1.21 and pynq.

It answers typed requests on standard input and output (`protocol`, `messages`), and parks the DAC when they end.
"""
