"""What to run: settings, cutoffs, and the plan made from them."""
