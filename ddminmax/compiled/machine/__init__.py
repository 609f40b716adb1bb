"""The kernels' runtime: compilation and its cache, shared records, SIMD lanes and a clock."""
