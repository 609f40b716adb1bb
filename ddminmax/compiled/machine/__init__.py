"""What the kernels stand on: compilation and its cache, records, SIMD lanes and a clock."""
