"""Each file `bench_NAME.py` has a function `run()` that yields rows; `python -m benchmarks` runs them."""
