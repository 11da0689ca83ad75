"""What to simulate: a study's settings, and the schemes that are planned from them."""
