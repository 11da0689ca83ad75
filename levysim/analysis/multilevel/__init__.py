"""Multilevel Monte Carlo (Giles): E P_L = E P_first + the sum of E (P_k - P_(k-1)) up to L.

P_k is a quantity's value on the grid k: 2^k regular steps, and the jumps above that grid's cutoff.
The cutoff tightens with k, so the bias includes the cutting's. Start reading at `climb`. The words
used here:

level       One term of that sum, with its own paths: a grid alone, or a pair.
pair        The grids k and k - 1 on nearly the same noise. It goes by the finer k.
correction  A pair's mean of P_k - P_(k-1). It varies little, so few paths suffice.
rate        The r with which corrections fall like 2^(-r k).
bias        The sum of all corrections beyond the finest grid, which nobody samples.
judges      The two finest pairs, sampled enough to test the bias. Up to four give its rate.
witnesses   Coarser pairs that may earn a higher rate than a rough coefficient suggests.
tame        Of a pair: close enough to be in the sum. It has nothing to do with `step: tamed`.
control     A sum of mean 0 along a path, which is taken from each sample to lower its variance.
trial       The paths on which a level's controls are fitted. They are no part of the sum.
pilot       A level's first chunk of paths.
deviation   The standard deviation of one sample. `se` is the standard error of a mean.
work        Time in ns by the fixed model in `runs.costs`. `cost` is the work of one sample.
switch      A place where a quantity changes its formula, as a strike or a barrier.
"""
