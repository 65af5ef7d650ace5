"""What each feed's messages mean, bound at start-up, and how they change a book."""
