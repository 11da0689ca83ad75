"""Multilevel Monte Carlo, after Giles (2008, 2015). Start reading at `driver`.

P_k is a quantity's value on the grid k, which has 2^k regular steps and the jumps above its cutoff.
The estimator is the telescoping sum

    E P_L = E P_b + Σ E (P_k - P_(k-1)),  over k = b + 1, ..., L,

with independent paths for each term. The cutoff falls with k, so the bias E P - E P_L includes the
cutting's. Beside Giles's terms, the code uses these:

base level     The first term: the grid b alone.
pair           A correction level: the grids k and k - 1 on coupled noise. Its mean is a correction.
finest levels  The two finest pairs, which have enough paths to measure the bias. `finest_k` is L.
rate           The weak order α, with which corrections fall like 2^(-α k). It is not the
               stability index, which the code spells `alpha`.
std, se        The standard deviation of one sample, and the standard error of a mean.
cost, work     The time of one sample and of many, in ns, by the fixed model in `plan.costs`.
pilot sample   A level's first chunk of paths.
allowance      What is added to a standard error for an event that the paths met too seldom.
gap            The distance between a path's values on the two grids of a pair. Their *scatter* is
               what is left without the shift that all paths share.
spread         The distance from the first decile of a value to the last.
travel         The distance of a typical value from that at the start.
"""
