"""A fitted map as a graph of standard ONNX operators. Importing this needs the ``onnx`` extra.

Whatever its input and output are, the graph works in float64 as the maps do, so that data far from
the origin keeps its digits.
"""

from .model import onnx_model
from .within_skl2onnx import convert, name_output, set_output_type
