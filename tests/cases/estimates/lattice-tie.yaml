# Right: isi = 10 / 100 = 0.1 (Erlang).
sde: {jump: z, compensate: none, x0: 0, T: 1}
measure: {type: points, sizes: 0.1, rates: 100}
quantities:
  isi: {value: "min(first(x >= 1), T)", exact: 0.1}
tolerance: 0.5%
