"""Special functions, scans, quadrature and variates, and how kernels are compiled and sized."""
