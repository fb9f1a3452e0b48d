"""What a study found, and the files that hold it."""
