"""The .vrbf file: checksummed records in HDF5."""
