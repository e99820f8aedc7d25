"""Prophesee's files: RAW in the EVT2, EVT2.1 and EVT3 encodings, DAT, and HDF5's ECF codec."""
