"""A fitted map as a graph of standard ONNX operators. Importing this needs the ``onnx`` extra.

The input and output are float32. In between, the graph works in float64 as the maps do, so that
data far from the origin keeps its digits.
"""

from .model import onnx_model

__all__ = ["onnx_model"]
