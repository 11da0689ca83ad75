# Right: sqrt(pi / 2) = 1.253314 (Magdon-Ismail and others, 2004).
sde: {diffusion: 1}
quantities: {drawdown: sup(sup(x) - x)}
tolerance: 0.5%
