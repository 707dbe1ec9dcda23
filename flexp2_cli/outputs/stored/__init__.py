"""The HDF5 files, from which all else can be written again."""
