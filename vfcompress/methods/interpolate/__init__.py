"""The method `interpolate`, a `contract.ModelMethod`."""

from vfcompress.methods.interpolate.method import curve, decode, encode, models

__all__ = ["curve", "decode", "encode", "models"]
