"""Running numerical code quickly: kernels, threads and vectors."""
