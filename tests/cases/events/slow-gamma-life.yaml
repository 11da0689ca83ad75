# Right: life = 10.2500, fail8 = 0.156513 (incomplete gamma function).
sde: {jump: z, compensate: none, x0: 0, T: 30}
measure: {type: tempered-stable, alpha: 0, c: {plus: 2, minus: 0}, lambda: 2}
quantities:
  life: "min(first(x > 10), T)"
  fail8: first(x > 10) < 8
tolerance: 0.5%
