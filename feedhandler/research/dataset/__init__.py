"""Many days as one Parquet dataset, written by many processes."""
