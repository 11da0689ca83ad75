"""Configs into typed studies, with messages for people."""
