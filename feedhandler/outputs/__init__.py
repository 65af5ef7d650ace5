"""What is made from decoded messages and from the region."""
