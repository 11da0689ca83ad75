"""The integrals that a step needs: the variance of small jumps, the compensator of large ones."""
