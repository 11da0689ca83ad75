# A put that is void once the price falls to 90, under CGMY. For `estimate`.
# Kudryavtsev gives 0.566907, to about 0.5%, in Premia's manual.
title: A down-and-out put under CGMY

sde: {drift: r * x, jump: x * (exp(z) - 1), x0: 101, T: 0.5, parameters: {r: 0.07231}}
measure: {type: cgmy, C: 1, G: 9, M: 8, Y: 0.5}

quantities:
  put: exp(-r * T) * max(100 - x, 0) * (inf(x) > 90)
  survives: inf(x) > 90
tolerance: 0.5%
