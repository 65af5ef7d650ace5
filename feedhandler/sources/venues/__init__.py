"""BEDOFIH's venues other than T7: their rows become changes of the same books."""
