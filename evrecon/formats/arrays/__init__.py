"""Named arrays, in memory or in npz, npy, HDF5 and MATLAB files: finding and reading the events."""
