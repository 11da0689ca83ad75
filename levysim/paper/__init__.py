"""The paper's Table 1 and figures, from the results of its three studies."""
