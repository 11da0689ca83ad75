# A put under CGMY with very active jumps. For `estimate`.
# The exact value is by parity from the call in Fang and Oosterlee (2008).
title: A put under CGMY, Y 1.5

sde: {drift: r * x, jump: x * (exp(z) - 1), x0: 100, parameters: {r: 0.1}}
measure: {type: cgmy, C: 1, G: 5, M: 5, Y: 1.5}

quantities:
  put:
    value: exp(-r * T) * max(100 - x, 0)   # x is X(T)
    exact: 40.274647                       # optional: it is only shown beside the estimate
tolerance: 0.2%                            # of the root mean square error, bias included
