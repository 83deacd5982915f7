"""The machinery under the hot loops: SIMD lanes, threads and batched Cholesky factors."""
