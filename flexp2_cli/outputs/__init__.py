"""HDF5, tables, MSP, plots and the report."""
