"""What a reader must know before trusting a number, in sentences."""
