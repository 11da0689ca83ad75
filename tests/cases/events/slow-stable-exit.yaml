# Right: exit = 1 / gamma(2.5) = 0.752253 (Getoor).
sde: {x0: 0, T: 12, compensate: small, parameters: {a: 1.5}}
measure: {type: stable, alpha: a, c: gamma(1 + a) * sin(pi * a / 2) / pi}
quantities:
  exit: {value: "min(first(abs(x) > 1), T)", exact: 1/gamma(1 + a)}
tolerance: 1%
