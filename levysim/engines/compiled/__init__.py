"""The compiled engine. `engine.CompiledEngine` is its whole interface."""
