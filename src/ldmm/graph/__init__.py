"""The nonlocal graph of LDMM: patches, neighbours, weights, the linear system, its solver."""
