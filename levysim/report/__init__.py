"""Tables, figures and sentences from results. Simulates nothing."""
